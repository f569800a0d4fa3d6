import type { VNode } from "preact";
import { useEffect, useLayoutEffect, useRef, useState } from "preact/hooks";
import { type Json, type Page, ROOT, type RunJson, runPath, type StreamJson } from "../api.ts";
import { plural } from "../format.ts";
import { useApi } from "../kit/loading.ts";
import { Empty, Loading, Problem, Status } from "../kit/parts.tsx";
import { Value } from "../kit/value.tsx";

const KEPT_CHUNKS = 200;
const REDRAW_MS = 100;
const REFRESH_MS = 2000;

interface Tail {
  chunks: { index: number; value: Json }[];
  error?: Error;
}

/** The last chunks of a stream, and each new one. The browser reconnects by itself, at the index that it has reached. */
function useTail(runId: string, name: string): Tail {
  const [tail, setTail] = useState<Tail>({ chunks: [] });
  useEffect(() => {
    const source = new EventSource(
      `${ROOT}/api${runPath(runId)}/streams/${encodeURIComponent(name)}?startIndex=-${KEPT_CHUNKS}`,
    );
    const arrived: Tail["chunks"] = [];
    function draw(): void {
      const chunks = arrived.splice(0);
      setTail((old) => ({ ...old, chunks: [...old.chunks, ...chunks].slice(-KEPT_CHUNKS) }));
    }
    source.onmessage = ({ data, lastEventId }) => {
      if (arrived.push({ index: Number(lastEventId), value: JSON.parse(data) }) === 1) setTimeout(draw, REDRAW_MS);
    };
    source.addEventListener("end", ({ data }) => {
      source.close();
      setTail((old) => ({ ...old, error: JSON.parse(data).error }));
    });
    return () => source.close();
  }, [runId, name]);
  return tail;
}

function Chunks({ runId, name }: { runId: string; name: string }): VNode {
  const { chunks, error } = useTail(runId, name);
  const list = useRef<HTMLOListElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) list.current?.scrollTo(0, list.current.scrollHeight);
  }, [chunks]);
  return (
    <>
      <ol
        ref={list}
        class="chunks"
        aria-label="Chunks"
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isAtEnd.current = scrollHeight - scrollTop - clientHeight < 20;
        }}
      >
        {chunks.map(({ index, value }) => (
          <li key={index}>
            <code class="muted">{index}</code>
            <Value value={value} />
          </li>
        ))}
      </ol>
      <Problem error={error} />
    </>
  );
}

export function Streams({ run: { runId, completedAt } }: { run: RunJson }): VNode {
  const everyMs = completedAt ? undefined : REFRESH_MS;
  const { data, error } = useApi<Page<StreamJson>>(`${runPath(runId)}/streams`, { everyMs });
  const [chosen, choose] = useState<string>();
  if (!data) return error ? <Problem error={error} /> : <Loading />;
  const stream = data.data.find(({ name }) => name === chosen) ?? data.data[0];
  if (!stream) {
    return (
      <Empty icon="inbox" title="No streams">
        <p>
          What the run writes to <code>getWritable()</code> appears here as it is written.
        </p>
      </Empty>
    );
  }
  return (
    <>
      <div class="toolbar">
        <select aria-label="Stream" value={stream.name} onChange={({ currentTarget }) => choose(currentTarget.value)}>
          {data.data.map(({ name }) => (
            <option key={name} value={name}>
              {name}
            </option>
          ))}
        </select>
        <Status status={stream.done ? "ended" : "running"} />
        <span class="muted">
          {stream.length > KEPT_CHUNKS && `The last ${KEPT_CHUNKS} of `}
          {plural(stream.length, "chunk")}
        </span>
      </div>
      <Chunks key={`${stream.name} ${stream.done}`} runId={runId} name={stream.name} />
    </>
  );
}
