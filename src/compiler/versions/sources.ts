import path, { posix } from "node:path";
import { decodeSource } from "../source-maps.ts";
import type { AppPiece } from "./archive.ts";

const ABSOLUTE = /^(\/|file:|\w:)/;

/**
 * The paths that a version's sources have in this project. Its map names those of the workflow bundle by their paths
 * on the machine that built it, whose root shows in a file that the map also names relative to that.
 */
export function sourcePathsOf({ map }: AppPiece, root: string): string[] {
  const sources: string[] = JSON.parse(map).sources.map(decodeSource);
  const relative = sources.filter((source) => !ABSOLUTE.test(source));
  const roots = sources.flatMap((source) =>
    ABSOLUTE.test(source)
      ? relative.filter((end) => source.endsWith(`/${end}`)).map((end) => source.slice(0, -end.length))
      : [],
  );
  const [builtIn] = roots.sort((a, b) => a.length - b.length);
  const fromRoot = (source: string): string =>
    builtIn && ABSOLUTE.test(source) ? posix.relative(`/${builtIn}`, `/${source}`) : source;
  return sources.map((source) => path.resolve(root, fromRoot(source)));
}
