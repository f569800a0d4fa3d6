// Which run's object holds a stream. The runtime passes streams and abort signals between runs by name alone, and each
// run then asks for them under its own id. So such a stream is kept by the run that first writes to it, and a small
// object that is named after the stream says which that is.
import type { Transport } from "./transport.ts";

const ULID = "[0-9A-HJKMNP-TV-Z]{26}";
const OF_A_RUN = new RegExp(`^strm_(${ULID})_user(_|$)`);
const SHARED = new RegExp(`^strm_(${ULID}|.+_system_abort)$`);
const REMEMBERED = 10_000;

type Locating = { candidate?: string; waitMs?: number; signal?: AbortSignal };

export class Holders {
  readonly #transport: Transport;
  /** A stream never changes hands. */
  readonly #known = new Map<string, string>();

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  async forWriting(runId: string, name: string): Promise<string> {
    return (await this.find(runId, name, { candidate: runId })) ?? runId;
  }

  /** Gives nothing for a shared stream that nobody has written to yet. */
  async find(runId: string, name: string, { signal, ...request }: Locating = {}): Promise<string | undefined> {
    const named = OF_A_RUN.exec(name)?.[1];
    if (named) return `wrun_${named}`;
    if (!SHARED.test(name)) return runId;
    const holder = this.#known.get(name) ?? (await this.#transport.call(name, "locate", request, { signal }));
    if (this.#known.size >= REMEMBERED) this.#known.clear();
    if (holder !== undefined) this.#known.set(name, holder);
    return holder;
  }
}
