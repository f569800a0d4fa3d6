import { Fragment, type VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import { type Json, runPath } from "../api.ts";
import { plural } from "../format.ts";
import { hasOwnFrames } from "./frames.ts";
import { Icon } from "./icon.tsx";
import { Link } from "./navigation.tsx";
import { Copy } from "./parts.tsx";
import { Stack } from "./stack.tsx";
import { causeFirst, isSmall, type Shape, shapeOf } from "./value-shape.ts";

const PARTS_AT_ONCE = 100;
const CHARACTERS_AT_ONCE = 2000;
/** How many lines a value may open to by itself. Each level shares what is left among its parts. */
const OPEN_LINES = 120;

const More = ({ count, noun, onClick }: { count: number; noun: string; onClick(): void }): VNode | null =>
  count > 0 ? (
    <button type="button" class="more" onClick={onClick}>
      {plural(count, `more ${noun}`)}
    </button>
  ) : null;

function Text({ kind, text }: Shape): VNode {
  const [shown, setShown] = useState(CHARACTERS_AT_ONCE);
  if (kind === "run") return <Link to={runPath(text)}>{text}</Link>;
  return (
    <>
      <bdi class={`value-${kind}`}>{kind === "string" ? `"${text.slice(0, shown)}"` : text.slice(0, shown)}</bdi>
      <More count={text.length - shown} noun="character" onClick={() => setShown(shown * 10)} />
    </>
  );
}

/** A small plain object or list on one line, as it would be written in code. */
function Inline({ value }: { value: Json }): VNode {
  const shape = shapeOf(value);
  if (!shape.parts?.length) return <Text {...shape} />;
  const isList = Array.isArray(value);
  return (
    <span class="value-plain">
      {isList ? "[" : "{ "}
      {shape.parts.map(([name, part], at) => (
        <Fragment key={name}>
          {at > 0 && ", "}
          {!isList && <bdi class="value-key">{name}: </bdi>}
          <Inline value={part} />
        </Fragment>
      ))}
      {isList ? "]" : " }"}
    </span>
  );
}

function Node({ name, value, lines }: { name?: string; value: Json; lines: number }): VNode {
  const shape = useMemo(() => shapeOf(value), [value]);
  const { parts = [], stack } = shape;
  const [isOpen, setOpen] = useState(name === undefined || parts.length <= lines);
  const [shown, setShown] = useState(PARTS_AT_ONCE);
  const key = name !== undefined && <bdi class="value-key">{name}: </bdi>;
  if ((parts.length === 0 && !stack) || isSmall(value)) {
    return (
      <div class="value-line">
        {key}
        <Inline value={value} />
      </div>
    );
  }
  return (
    <div>
      <button type="button" class="value-line" aria-expanded={isOpen} onClick={() => setOpen(!isOpen)}>
        <Icon name="chevron" />
        {key}
        <bdi class={`value-${shape.kind}`}>{shape.text}</bdi>
      </button>
      {isOpen && (
        <div class="value-parts">
          {parts.slice(0, shown).map(([partName, part], at) => (
            <Node key={at} name={partName} value={part} lines={lines / parts.length - 1} />
          ))}
          <More count={parts.length - shown} noun="item" onClick={() => setShown(shown * 5)} />
          {stack && <Stack stack={stack} isOpen={false} />}
        </div>
      )}
    </div>
  );
}

/** What went wrong first comes first. The errors that it led to follow, with their stacks folded. */
function Failure({ chain }: { chain: Shape[] }): VNode {
  const opened = chain.findIndex(({ stack }) => stack && hasOwnFrames(stack));
  return (
    <>
      {chain.map((error, at) => (
        <div key={at} class="failure">
          {at > 0 && <span class="muted">which led to </span>}
          <Text {...error} />
          {error.stack && <Stack stack={error.stack} isOpen={at === opened} />}
          {error.parts?.slice(0, PARTS_AT_ONCE).map(([name, part]) => (
            <Node key={name} name={name} value={part} lines={OPEN_LINES / 10} />
          ))}
        </div>
      ))}
    </>
  );
}

export function Value({ value }: { value: Json }): VNode {
  const chain = useMemo(() => causeFirst(value), [value]);
  return (
    <div class="value">{chain.length > 0 ? <Failure chain={chain} /> : <Node value={value} lines={OPEN_LINES} />}</div>
  );
}

interface BoxProps {
  title: string;
  value: Json | undefined;
  /** What to say when there is no value. Without it, there is no box either. */
  absent?: string;
}

export function ValueBox({ title, value, absent }: BoxProps): VNode | null {
  if (value === undefined && absent === undefined) return null;
  return (
    <section class="value-box" aria-label={title}>
      <header>
        <h3>{title}</h3>
        {value !== undefined && <Copy what="as JSON" text={() => JSON.stringify(value, null, 2)} />}
      </header>
      {value === undefined ? <p class="muted">{absent}</p> : <Value value={value} />}
    </section>
  );
}
