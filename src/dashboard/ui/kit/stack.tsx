import type { ComponentChildren, VNode } from "preact";
import { plural } from "../format.ts";
import { type Frames, framesOf, packagesOf } from "./frames.ts";
import { Icon } from "./icon.tsx";

const Fold = ({ label, children }: { label: string; children: ComponentChildren }): VNode => (
  <details class="frames">
    <summary class="value-line">
      <Icon name="chevron" />
      {label}
    </summary>
    {children}
  </details>
);

function Frame({ line, isOwn }: { line: string; isOwn: boolean }): VNode {
  const [, before = line, place, after] = /^(.*?)([^\s(]+:\d+:\d+)(\)?)$/.exec(line) ?? [];
  return (
    <div class={isOwn ? "frame is-own" : "frame"}>
      {before}
      <span>{place}</span>
      {after}
    </div>
  );
}

function Run({ frames }: { frames: Frames }): VNode {
  const { isOwn, lines } = frames;
  const drawn = lines.map((line, at) => <Frame key={at} line={line} isOwn={isOwn} />);
  if (isOwn) return <div>{drawn}</div>;
  const packages = packagesOf(frames).join(", ");
  const label = packages ? `${plural(lines.length, "frame")} in ${packages}` : plural(lines.length, "other frame");
  return <Fold label={label}>{drawn}</Fold>;
}

/** Open, it shows the app's own frames, and folds those of packages. */
export function Stack({ stack, isOpen }: { stack: string; isOpen: boolean }): VNode | null {
  const runs = framesOf(stack);
  const drawn = runs.map((frames, at) => <Run key={at} frames={frames} />);
  if (runs.length === 0) return null;
  const isFolded = !isOpen && runs.some(({ isOwn }) => isOwn);
  return isFolded ? <Fold label="stack">{drawn}</Fold> : <div>{drawn}</div>;
}
