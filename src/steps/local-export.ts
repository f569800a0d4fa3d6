import { newKey } from "../client/transport.ts";
import { newValueStream, openReadable, refOf, requireUnlocked } from "../client/values.ts";
import type { Exporter, StreamRef } from "../codec/boundary.ts";
import { messageOf } from "../codec/errors.ts";
import { type Encoded, encode } from "../codec/value.ts";
import type { Run } from "../engine/run.ts";
import { isOver } from "../journal/state.ts";
import { linkTo } from "./signals.ts";

export interface ExportRules {
  /** Whatever made the value no longer counts, so copying its streams should stop. */
  isAbandoned(): boolean;
  /** A stream that breaks off fails the encoding, instead of failing its later reader. */
  strictStreams?: boolean;
  signal?: Exporter["signal"];
}

/** Adds a chunk to one of the run's own streams. Gives a promise if the writer should wait for storage. */
export function appendChunk(run: Run, name: string, chunk: Encoded): Promise<void> | undefined {
  // Waiting for the first chunk lets it out even if the writer never yields between chunks.
  const isFirst = run.streams.isIdle;
  run.streams.append(name, chunk);
  if (!isFirst && !run.streams.isBacklogged) return undefined;
  run.commit();
  return run.host.store.sync();
}

/** Encodes a value that is made inside a run. Its streams are stored whole first, so that no crash can lose them. */
export class LocalExport implements Exporter {
  readonly #run: Run;
  readonly #rules: ExportRules;
  readonly #copies: (() => Promise<void>)[] = [];

  private constructor(run: Run, rules: ExportRules) {
    this.#run = run;
    this.#rules = rules;
  }

  static encode(
    run: Run,
    rules: ExportRules,
    value: unknown,
    what: string,
    envelopeDepth = 0,
  ): Encoded | Promise<Encoded> {
    const exporter = new LocalExport(run, rules);
    const encoded = encode(value, { what, exporter, envelopeDepth });
    if (exporter.#copies.length === 0) return encoded;
    return Promise.all([encoded, ...exporter.#copies.map((copy) => copy())]).then(([whole]) => whole as Encoded);
  }

  readable(stream: ReadableStream): StreamRef {
    const known = refOf(stream);
    if (known) return known;
    requireUnlocked(stream);
    const ref = newValueStream(this.#run.state.header.runId);
    this.#copies.push(() => this.#copy(stream, ref.name));
    return ref;
  }

  writable(stream: WritableStream): StreamRef {
    const known = refOf(stream);
    if (known) return known;
    requireUnlocked(stream);
    const ref = newValueStream(this.#run.state.header.runId);
    // The sink exists only in memory, so it gets the chunks that are written while this object lives.
    this.#copies.push(async () =>
      this.#run.host.detach(() =>
        openReadable(ref)
          .pipeTo(stream)
          .catch(() => {}),
      ),
    );
    return ref;
  }

  signal(signal: AbortSignal, controller?: AbortController): string | undefined {
    if (this.#rules.signal) return this.#rules.signal(signal, controller);
    const link = linkTo(this.#run, newKey());
    signal.addEventListener("abort", () => link.announce(signal.reason), { once: true });
    return link.id;
  }

  async #copy(source: ReadableStream, name: string): Promise<void> {
    const run = this.#run;
    const isAbandoned = (): boolean => this.#rules.isAbandoned() || isOver(run.state);
    let failure: string | undefined;
    try {
      for await (const chunk of source) {
        const encoded = await LocalExport.encode(run, this.#rules, chunk, "A stream chunk");
        if (isAbandoned()) return;
        await appendChunk(run, name, encoded);
      }
    } catch (error) {
      if (this.#rules.strictStreams) throw error;
      failure = messageOf(error);
    }
    if (!isAbandoned()) run.streams.close(name, failure);
  }
}
