import { pack } from "../../codec/bytes.ts";
import { EntityConflictError } from "../../codec/errors.ts";
import { isOver } from "../../journal/state.ts";
import { lostSink } from "../context.ts";
import { UPLOAD_HEARTBEAT_MS, UPLOAD_PREFIX, VALUE_STREAM_PREFIX } from "../protocol.ts";
import { type Handlers, requireExisting, requireUnfinished, type Target } from "./handlers.ts";

const SENDER_GONE =
  "The Worker that was sending this stream stopped before its end. Cloudflare stops one 30 seconds after its response, " +
  "so keep the response open until the stream has been sent.";
const SOURCE_GONE =
  "The source of this stream was lost before its end, in a crash, a deploy or while the run slept. " +
  "To have it retried, read the source in the step that opens it.";
const RUN_ENDED = "The run ended before the whole of this stream had reached it.";

type Streams = Target<"storage" | "ends" | "waiters">;

/** A source that was handed to someone outside the run goes on after the run's end. */
const isDone = ({ loop, storage, ends }: Streams, name: string): boolean =>
  storage.streams.info(name).closed || (isOver(loop.state) && !ends.has(name) && !storage.streams.isClosed(name));

/** Without this, a reader of a stream whose source has died would wait for ever. */
function endIfAbandoned({ loop, storage, ends }: Streams, name: string): void {
  const { streams } = storage;
  if (streams.isClosed(name) || isOver(loop.state)) return;
  if (ends.isLost(name)) streams.close(name, SOURCE_GONE);
  else if (name.startsWith(UPLOAD_PREFIX) && streams.silenceMs(name) >= 4 * UPLOAD_HEARTBEAT_MS) {
    streams.close(name, SENDER_GONE);
  }
  if (streams.isClosed(name)) storage.commitOrLeave();
}

export const streamHandlers: Handlers<"streams" | "writeStream" | "readStream" | "releaseReader", Streams> = {
  streams(target) {
    const { streams } = target.storage;
    const names = streams.names().filter((name) => !name.startsWith(VALUE_STREAM_PREFIX));
    return names.map((name) => ({ name, length: streams.info(name).length, done: isDone(target, name) }));
  },

  writeStream({ loop, storage: { streams }, ends }, { name, chunks, close, error, key }) {
    if (name.startsWith(UPLOAD_PREFIX)) streams.noteWriter(name);
    if (streams.hasKey(name, key)) return undefined;
    if (chunks.length === 0 && (streams.isClosed(name) || isOver(loop.state))) return { isUnwanted: true };
    requireUnfinished(loop.state, "write to a stream of");
    if (streams.isClosed(name)) throw new EntityConflictError(`The stream ${JSON.stringify(name)} has been closed.`);
    if (ends.isLost(name)) throw lostSink();
    for (const chunk of chunks) streams.append(name, chunk);
    if (chunks.length > 0) streams.rememberKey(name, key);
    if (close) streams.close(name, error);
    return undefined;
  },

  async readStream(target, { name, from, limit, reader, waitMs, isLocal }) {
    const { loop, storage, ends, waiters } = target;
    const { streams } = storage;
    endIfAbandoned(target, name);
    const first = from < 0 ? Math.max(0, streams.info(name).length + from) : from;
    const isAbandoned = (): boolean => ends.isLost(name) && !streams.isClosed(name);
    const isReady = (): boolean => streams.info(name).length > first || isDone(target, name) || isAbandoned();
    // A timer would keep the run awake. Only an upload needs one, to notice that its sender has gone.
    if (isLocal && waitMs && !name.startsWith(UPLOAD_PREFIX)) await waiters.whenever(isReady, reader);
    else await waiters.until(isReady, waitMs, reader);
    requireExisting(loop.state);
    const { length, closed, error } = streams.info(name);
    const done = isDone(target, name);
    const isCutShort = done && !closed && name.startsWith(VALUE_STREAM_PREFIX);
    return {
      chunks: pack(streams.read(name, first, limit)),
      first,
      length,
      done,
      error: isCutShort ? RUN_ENDED : error,
    };
  },

  releaseReader({ waiters }, { reader }) {
    waiters.release(reader);
  },
};
