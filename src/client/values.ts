// Values on their way into and out of runs, with their streams, signals and replies.
import { leaveOpen } from "../codec/bodies.ts";
import { controllerFrom, type Exporter, type Importer, type StreamRef } from "../codec/boundary.ts";
import { FatalError, SerializationError } from "../codec/errors.ts";
import type { CodeTable } from "../codec/references.ts";
import { decode, type Encoded, encode, encodeThrown } from "../codec/value.ts";
import { UPLOAD_PREFIX, VALUE_STREAM_PREFIX } from "../engine/protocol.ts";
import { builtInId, defineBuiltIn } from "../scope/definitions.ts";
import { realAfter } from "../scope/natives.ts";
import { platform } from "../scope/platform.ts";
import { currentScope, inScope } from "../scope/scope.ts";
import { ChunkReader, readChunks } from "./chunks.ts";
import { whilePrompt } from "./promptness.ts";
import { callRun, isInsideRun, newKey } from "./transport.ts";
import { upload } from "./upload.ts";
import { writableTo } from "./writable.ts";

const UPLOAD_PATIENCE_MS = 60_000;

/** Streams that live in a run already, and so can be passed on by name. */
const refs = new WeakMap<ReadableStream | WritableStream, StreamRef>();

export const refOf = (stream: ReadableStream | WritableStream): StreamRef | undefined => refs.get(stream);
export const newValueStream = (runId: string, prefix = VALUE_STREAM_PREFIX): StreamRef => ({
  runId,
  name: prefix + newKey(),
});

export function named<Stream extends ReadableStream | WritableStream>(stream: Stream, ref: StreamRef): Stream {
  refs.set(stream, ref);
  return stream;
}

function refusingReadable(): ReadableStream {
  const pull = (): never => {
    throw new FatalError(
      "Workflow code cannot read a stream, since a replay could see it differently. Pass it to a step.",
    );
  };
  return leaveOpen(new ReadableStream({ pull }, { highWaterMark: 0 }));
}

export function openReadable<Item>(ref: StreamRef): ReadableStream<Item> {
  const scope = currentScope();
  if (scope?.kind === "workflow") return named(refusingReadable(), ref);
  if (scope?.kind === "step") scope.reads.add(ref.name);
  const position = { ...ref };
  const stream = readChunks(new ChunkReader(ref.runId, ref.name, ref.startIndex), ({ index, bytes }) => {
    // If the stream is passed on half read, the next reader goes on from here.
    position.startIndex = index + 1;
    return decode(bytes, scope?.code ? { ...importer, code: () => scope.code } : importer) as Item;
  });
  return named(stream, position);
}

const writeToRun = defineBuiltIn(
  "writeStream",
  async ({ runId, name }: StreamRef, chunks: unknown[], close: boolean) => {
    const shipment = new Shipment(runId);
    const encoded = await Promise.all(chunks.map((chunk) => shipment.encode(chunk, "A stream chunk")));
    await callRun(runId, "writeStream", { name, chunks: encoded, close, key: builtInKey("writeStream") });
    await shipment.dispatch();
  },
);

export function openWritable<Item>(ref: StreamRef, ops?: Promise<unknown>[]): WritableStream<Item> {
  const scope = currentScope();
  const isOwn = (scope?.kind === "workflow" || scope?.kind === "step") && scope.run.state.header.runId === ref.runId;
  if (isOwn) return named(scope.writable(ref.name), ref);
  const send = async (chunks: Item[], close: boolean): Promise<void> => {
    if (scope?.kind !== "step" || !scope.attempt.fenced) await inScope(scope, () => writeToRun(ref, chunks, close));
  };
  const onUse = (work: Promise<void> | undefined): void => {
    if (scope?.kind === "step") scope.track(work);
    if (work) ops?.push(work);
  };
  return named(writableTo({ write: (chunk) => send([chunk], false), close: () => send([], true), onUse }), ref);
}

/** A built-in step is one request however often it is attempted. Called any other way, it is a new one each time. */
export function builtInKey(name: string): string {
  const scope = currentScope();
  return scope?.kind === "step" && scope.name === builtInId(name) ? scope.attempt.stepId : newKey();
}

const respond = defineBuiltIn("respondWith", async (runId: string, to: string, response: Response) => {
  await callRun(runId, "reply", { to, response: await encode(response, { what: "The webhook's response" }) });
});

const importer: Importer = {
  readable: openReadable,
  writable: openWritable,
  code: () => currentScope()?.code,
  controller(ref) {
    const scope = currentScope();
    return scope?.kind === "workflow" || scope?.kind === "step" ? scope.controller(ref) : controllerFrom(ref);
  },
  async respondWith({ runId, key }, response) {
    if (key === undefined) {
      throw new FatalError(
        'The caller has been answered already. To answer it yourself, create the webhook with respondWith: "manual".',
      );
    }
    if (!(response instanceof Response)) throw new FatalError("respondWith needs a Response.");
    await respond(runId, key, response);
  },
};

/** Decodes a value for use in the current scope. */
export const revive = (encoded: Encoded | undefined): unknown =>
  encoded === undefined ? undefined : decode(encoded, importer);

/** Decodes a value outside any scope, with the classes and functions given. */
export const reviveWith = (code: CodeTable, encoded: Encoded | undefined): unknown =>
  encoded === undefined ? undefined : inScope(undefined, () => decode(encoded, { ...importer, code: () => code }));

export function requireUnlocked(stream: ReadableStream | WritableStream): void {
  if (stream.locked)
    throw new SerializationError("A stream that is locked cannot be passed on. Release its lock first.");
}

/** A value bound for a run. Its streams and signals are connected by `dispatch`, once the run has the value. */
export class Shipment implements Exporter {
  readonly #runId: string;
  readonly #sender = currentScope();
  readonly #tasks: (() => Promise<unknown> | undefined)[] = [];
  readonly #forwardings: ((runId: string) => void)[] = [];

  constructor(runId: string) {
    this.#runId = runId;
  }

  async encode(value: unknown, what: string, envelopeDepth = 0): Promise<Encoded> {
    const encoded = await encode(value, { what, exporter: this, envelopeDepth });
    // Before the value is sent, since the sender may abort and end without waiting for the answer.
    for (const forward of this.#forwardings.splice(0)) forward(this.#runId);
    return encoded;
  }

  readable(stream: ReadableStream): StreamRef {
    const known = refOf(stream);
    if (known) this.#sender?.run?.streams.share(known.name);
    return known ?? this.#connect(stream, UPLOAD_PREFIX, (ref) => this.#upload(stream, ref));
  }

  writable(stream: WritableStream): StreamRef {
    const receive = (ref: StreamRef): undefined => inBackground(openReadable(ref).pipeTo(stream));
    return refOf(stream) ?? this.#connect(stream, VALUE_STREAM_PREFIX, receive);
  }

  #connect(
    stream: ReadableStream | WritableStream,
    prefix: string,
    copy: (ref: StreamRef) => Promise<unknown> | undefined,
  ): StreamRef {
    requireUnlocked(stream);
    const ref = newValueStream(this.#runId, prefix);
    this.#tasks.push(() => copy(ref));
    return ref;
  }

  /** A Worker is stopped soon after its response, so one that is sending a file is held back from responding. */
  #upload(stream: ReadableStream, ref: StreamRef): Promise<unknown> | undefined {
    const transfer = upload(stream, ref);
    inBackground(transfer.done);
    return this.#sender?.run ? undefined : whilePrompt(transfer, UPLOAD_PATIENCE_MS, realAfter).catch(() => {});
  }

  signal(signal: AbortSignal): string {
    const forwarding = this.#sender?.kind === "step" ? this.#sender.forwarding(signal) : undefined;
    if (forwarding) {
      this.#forwardings.push(forwarding.to);
      return forwarding.alias;
    }
    const id = newKey();
    const defer = isInsideRun();
    const announce = (): undefined =>
      inBackground(
        callRun(this.#runId, "abort", {
          id,
          reason: encodeThrown(signal.reason, { isFailure: false }),
          key: id,
          defer,
        }),
      );
    this.#tasks.push(() => {
      if (signal.aborted) return announce();
      signal.addEventListener("abort", announce, { once: true });
      return undefined;
    });
    return id;
  }

  get hasLiveParts(): boolean {
    return this.#tasks.length > 0;
  }

  async dispatch(): Promise<void> {
    await Promise.all(this.#tasks.map((task) => task()));
  }
}

function inBackground(work: Promise<unknown>): undefined {
  // The run has ended or cannot be reached, and the reader at the other end is told as much.
  platform().waitUntil(work.catch(() => {}));
}
