import { pack } from "../../codec/bytes.ts";
import { EntityConflictError } from "../../codec/errors.ts";
import { isOver } from "../../journal/state.ts";
import { UPLOAD_HEARTBEAT_MS, UPLOAD_PREFIX, VALUE_STREAM_PREFIX } from "../protocol.ts";
import type { Run } from "../run.ts";
import { type Handlers, requireExisting, requireUnfinished } from "./handlers.ts";

const isDone = (run: Run, name: string): boolean => run.streams.info(name).closed || isOver(run.state);

/** Without this, a step that reads an upload whose sender has died would wait for ever. */
function endIfAbandoned(run: Run, name: string): void {
  if (!name.startsWith(UPLOAD_PREFIX) || isDone(run, name)) return;
  if (run.streams.silenceMs(name) < 4 * UPLOAD_HEARTBEAT_MS) return;
  run.streams.close(name, "The Worker that was sending this stream stopped before its end.");
  run.commit();
}

export const streamHandlers: Handlers<"streams" | "writeStream" | "readStream" | "releaseReader"> = {
  streams(run) {
    const names = run.streams.names().filter((name) => !name.startsWith(VALUE_STREAM_PREFIX));
    return names.map((name) => ({ name, length: run.streams.info(name).length, done: isDone(run, name) }));
  },

  writeStream(run, { name, chunks, close, error, key }) {
    const { streams } = run;
    if (name.startsWith(UPLOAD_PREFIX)) streams.noteWriter(name);
    if (streams.hasKey(name, key) || (chunks.length === 0 && (streams.isClosed(name) || isOver(run.state)))) return;
    requireUnfinished(run, "write to a stream of");
    if (streams.isClosed(name)) throw new EntityConflictError(`The stream ${JSON.stringify(name)} has been closed.`);
    for (const chunk of chunks) streams.append(name, chunk);
    if (chunks.length > 0) streams.rememberKey(name, key);
    if (close) streams.close(name, error);
  },

  async readStream(run, { name, from, limit, reader, waitMs }) {
    const { streams } = run;
    endIfAbandoned(run, name);
    const first = from < 0 ? Math.max(0, streams.info(name).length + from) : from;
    await run.waiters.until(() => streams.info(name).length > first || isDone(run, name), waitMs, reader);
    requireExisting(run);
    const { length, closed, error } = streams.info(name);
    const isCutShort = !closed && isOver(run.state) && name.startsWith(VALUE_STREAM_PREFIX);
    return {
      chunks: pack(streams.read(name, first, limit)),
      first,
      length,
      done: isDone(run, name),
      error: isCutShort ? "The run ended before the whole of this stream had reached it." : error,
    };
  },

  releaseReader(run, { reader }) {
    run.waiters.release(reader);
  },
};
