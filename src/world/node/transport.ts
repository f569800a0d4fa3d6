// Calls on the Worker. Those that are made in one turn travel together, and each is repeated until it is answered.
import { AsyncLocalStorage } from "node:async_hooks";
import { setTimeout as pause } from "node:timers/promises";
import { WorkflowWorldError } from "@workflow/errors";
import { formatBytes, LIMITS } from "../../codec/limits.ts";
import {
  type Answer,
  type Call,
  type Calls,
  MOST_RUNS_PER_REQUEST,
  type RequestOf,
  type ResultOf,
} from "../protocol.ts";
import { isBytes } from "../wire.ts";
import { TOO_LARGE, toError } from "./errors.ts";
import { type Address, post } from "./http.ts";
import type { Settings } from "./settings.ts";

const RETRY_MS = { first: 50, longest: 2000 };
/** How long a call is tried for. A delivery waits longest, since to give up a step's result is to run the step again. */
const PATIENCE_MS = { atFirst: 3000, usually: 30_000, inDelivery: 10 * 60_000 };
const REQUEST = { bytes: 4 * 1024 * 1024, calls: 256 };

export interface CallOptions {
  signal?: AbortSignal;
  /** It is not repeated. */
  once?: boolean;
}

interface Waiting {
  runId: string | undefined;
  call: Call;
  bytes: number;
  resolve(answer: Answer): void;
}

export const newKey = (): string => crypto.randomUUID().replaceAll("-", "").slice(0, 24);

function bytesIn(value: unknown): number {
  if (isBytes(value)) return value.length;
  return typeof value === "object" && value
    ? Object.values(value).reduce((sum: number, part) => sum + bytesIn(part), 0)
    : 0;
}

export function checkSize(what: string, bytes: Uint8Array): Uint8Array {
  if (bytes.length <= LIMITS.valueBytes) return bytes;
  const sizes = `${formatBytes(bytes.length)}, and the limit for one value is ${formatBytes(LIMITS.valueBytes)}`;
  const advice = "Send it through a stream, or store it and pass its key.";
  throw new WorkflowWorldError(`${what} is ${sizes}. ${advice}`, { status: 413, code: TOO_LARGE });
}

/** Takes as many from the front as fit in one request. */
function takeRequest(waiting: Waiting[]): Waiting[] {
  const runs = new Set<string | undefined>();
  let bytes = 0;
  const end = waiting.findIndex((each, at) => {
    bytes += each.bytes;
    runs.add(each.runId);
    return at > 0 && (at >= REQUEST.calls || bytes > REQUEST.bytes || runs.size > MOST_RUNS_PER_REQUEST);
  });
  return waiting.splice(0, end < 0 ? waiting.length : end);
}

export class Transport {
  readonly #settings: Settings;
  readonly #delivery = new AsyncLocalStorage<true>();
  readonly #closing = new AbortController();
  #waiting: Waiting[] = [];
  #hasConnected = false;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Calls that are made in the course of this wait out a long outage of the Worker. */
  inDelivery<Result>(work: () => Result): Result {
    return this.#delivery.run(true, work);
  }

  /** Without a run, the call is on the index. */
  async call<Method extends keyof Calls>(
    runId: string | undefined,
    method: Method,
    request: RequestOf<Method>,
    options: CallOptions = {},
  ): Promise<ResultOf<Method>> {
    const call = { method, request };
    // One that is held open, or that goes to the index, must not hold up the others.
    const isApart = runId === undefined || method === "blob" || ("waitMs" in request && !!request.waitMs);
    const signal = isApart
      ? AbortSignal.any([this.#closing.signal, ...(options.signal ? [options.signal] : [])])
      : undefined;
    let failingSince: number | undefined;
    for (let delayMs = RETRY_MS.first; ; delayMs = Math.min(delayMs * 2, RETRY_MS.longest)) {
      const address = { url: this.#settings.workerUrl, token: this.#settings.token };
      const answer = await (isApart ? this.#sendApart(address, runId, call, signal) : this.#send(address, runId, call));
      signal?.throwIfAborted();
      const isAnswered = "value" in answer || answer.fault.status < 500;
      this.#hasConnected ||= isAnswered;
      if ("value" in answer) return answer.value as ResultOf<Method>;
      failingSince ??= Date.now();
      if (isAnswered || options.once || Date.now() - failingSince > this.#patienceMs()) throw toError(answer.fault);
      await pause(delayMs * (0.5 + Math.random()));
    }
  }

  /** Ends the calls that are held open, and the retries of all others. */
  close(): void {
    this.#closing.abort(new WorkflowWorldError("perdure/world: The World has been closed.", { status: 503 }));
  }

  #patienceMs(): number {
    if (this.#closing.signal.aborted) return 0;
    if (this.#delivery.getStore()) return PATIENCE_MS.inDelivery;
    return this.#hasConnected ? PATIENCE_MS.usually : PATIENCE_MS.atFirst;
  }

  async #sendApart(address: Address, runId: string | undefined, call: Call, signal?: AbortSignal): Promise<Answer> {
    return (await post(address, [{ runId, calls: [call] }], signal))[0]?.[0] as Answer;
  }

  #send(address: Address, runId: string | undefined, call: Call): Promise<Answer> {
    if (this.#waiting.length === 0) setImmediate(() => this.#flush(address));
    return new Promise((resolve) => this.#waiting.push({ runId, call, bytes: bytesIn(call.request), resolve }));
  }

  #flush(address: Address): void {
    while (this.#waiting.length > 0) {
      const groups = [...Map.groupBy(takeRequest(this.#waiting), ({ runId }) => runId)];
      const batches = groups.map(([runId, group]) => ({ runId, calls: group.map(({ call }) => call) }));
      void post(address, batches).then((answers) => {
        for (const [at, [, group]] of groups.entries()) {
          for (const [place, { resolve }] of group.entries()) resolve(answers[at]?.[place] as Answer);
        }
      });
    }
  }
}
