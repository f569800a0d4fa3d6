// Sorts the lines of a stack into the app's own frames and the others.

export interface Frames {
  isOwn: boolean;
  lines: string[];
}

const OF_PACKAGE = /node_modules\/|[( ](node|cloudflare)(-internal)?:|\((<anonymous>|native|index \d+)\)$/;
/** A stack that names only the bundle goes on into the engine, whose first frame is private, nameless or this one. */
const OF_ENGINE = /^ +at (async )?(#|inScope |\S+:\d+:\d+$)/;
const OF_BUNDLE = /(\/\.wrangler\/\S*|[( ]index\.js):\d{3}/;
/** The folder of a bundle says nothing. */
const NEEDLESS = /file:\/\/(\S*\/\.wrangler\/\S*\/)?/;

/** Runs of frames, in order, without the message above them. */
export function framesOf(stack: string): Frames[] {
  const [, traceback] = /^PythonError: (.*)/s.exec(stack) ?? [];
  if (traceback) return [{ isOwn: true, lines: traceback.trimEnd().split("\n") }];
  const frames = stack.match(/^ +at .*/gm) ?? [];
  const isBundled = frames.every((frame) => OF_BUNDLE.test(frame) || OF_PACKAGE.test(frame));
  const engineAt = isBundled ? frames.findIndex((frame, at) => at > 0 && OF_ENGINE.test(frame)) : -1;
  const runs: Frames[] = [];
  for (const [at, frame] of frames.entries()) {
    const line = frame.trim().replace(NEEDLESS, "");
    const isOwn = !OF_PACKAGE.test(frame) && (engineAt < 0 || at < engineAt);
    const last = runs.at(-1);
    if (last?.isOwn === isOwn) last.lines.push(line);
    else runs.push({ isOwn, lines: [line] });
  }
  return runs;
}

export const hasOwnFrames = (stack: string): boolean => framesOf(stack).some(({ isOwn }) => isOwn);

/** The packages that some frames are in, by name. */
export function packagesOf({ lines }: Frames): string[] {
  return [...new Set(lines.flatMap((line) => /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(line)?.[1] ?? []))];
}
