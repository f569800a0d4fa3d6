// Calls on the Worker. Those that are made in one turn travel together, and each is repeated until it is answered.
import { AsyncLocalStorage } from "node:async_hooks";
import { setMaxListeners } from "node:events";
import { setTimeout as pause } from "node:timers/promises";
import { WorkflowWorldError } from "@workflow/errors";
import { formatBytes, LIMITS } from "../../codec/limits.ts";
import {
  type Answer,
  type Batch,
  type Call,
  type Calls,
  MOST_RUNS_PER_REQUEST,
  type RequestOf,
  type ResultOf,
} from "../protocol.ts";
import { Budget } from "./budget.ts";
import { TOO_LARGE, toError, UNUSABLE } from "./errors.ts";
import { type Address, post } from "./http.ts";
import { bytesIn, inParts } from "./parts.ts";
import type { Settings } from "./settings.ts";
import { Sockets } from "./sockets.ts";
import { whyUnsupported } from "./version.ts";

const RETRY_MS = { first: 50, longest: 2000 };
/** How long a call is tried for. A delivery waits longest, since to give up a step's result is to run the step again. */
const PATIENCE_MS = { atFirst: 3000, usually: 30_000, inDelivery: 10 * 60_000 };
/** Over this, a call uses no socket, and waits for its turn. */
const LARGE_BYTES = 256 * 1024;
const MOST_CALLS_PER_BATCH = 256;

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

export function checkSize(what: string, bytes: Uint8Array): Uint8Array {
  if (bytes.length <= LIMITS.valueBytes) return bytes;
  const sizes = `${formatBytes(bytes.length)}, and the limit for one value is ${formatBytes(LIMITS.valueBytes)}`;
  const advice = "Send it through a stream, or store it and pass its key.";
  throw new WorkflowWorldError(`${what} is ${sizes}. ${advice}`, { status: 413, code: TOO_LARGE });
}

/** It may wait long for the index or for news, and must not hold up the run's other calls. */
function isSlow({ runId, call: { request } }: Waiting): boolean {
  const { waitMs, event } = request as Partial<RequestOf<"run"> & RequestOf<"create">>;
  return runId === undefined || !!waitMs || event?.eventType === "hook_created";
}

/** The calls of each group go to one run and are answered together. */
function* toGroups(waiting: Waiting[]): Generator<Waiting[]> {
  for (const calls of Map.groupBy(waiting, (each) => (isSlow(each) ? each : each.runId)).values()) {
    yield* inParts(calls, ({ bytes }) => bytes, MOST_CALLS_PER_BATCH);
  }
}

const bytesOf = (group: Waiting[]): number => group.reduce((sum, { bytes }) => sum + bytes, 0);
const suitsSocket = (group: Waiting[]): boolean => !group.some(isSlow) && bytesOf(group) <= LARGE_BYTES;
const toBatch = (group: Waiting[]): Batch => ({ runId: group[0]?.runId, calls: group.map(({ call }) => call) });

function hand(group: Waiting[], answers: Answer[]): void {
  for (const [at, { resolve }] of group.entries()) resolve(answers[at] as Answer);
}

export class Transport {
  readonly #settings: Settings;
  readonly #delivery = new AsyncLocalStorage<true>();
  readonly #closing = new AbortController();
  readonly #sockets = new Sockets();
  readonly #budget = new Budget();
  readonly #waiting: Waiting[] = [];
  readonly #unsupported = whyUnsupported();
  #hasConnected = false;

  constructor(settings: Settings) {
    this.#settings = settings;
    // Every open request listens to it.
    setMaxListeners(0, this.#closing.signal);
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
    { signal, once }: CallOptions = {},
  ): Promise<ResultOf<Method>> {
    if (this.#unsupported) throw new Error(this.#unsupported);
    const call = { method, request };
    let failingSince: number | undefined;
    for (let delayMs = RETRY_MS.first; ; delayMs = Math.min(delayMs * 2, RETRY_MS.longest)) {
      signal?.throwIfAborted();
      const answer = await this.#send(runId, call, signal);
      signal?.throwIfAborted();
      const isAnswered = "value" in answer || answer.fault.status < 500;
      this.#hasConnected ||= isAnswered;
      if ("value" in answer) return answer.value as ResultOf<Method>;
      failingSince ??= Date.now();
      // A step's result is worth keeping while someone corrects the Worker's token or its routes.
      const isFinal = isAnswered && !(answer.fault.code === UNUSABLE && this.#delivery.getStore());
      if (isFinal || once || Date.now() - failingSince >= this.#patienceMs()) throw toError(answer.fault);
      await pause(delayMs * (0.5 + Math.random()));
    }
  }

  /** Ends the requests that are open, so that the process can exit. */
  close(): void {
    this.#closing.abort();
    this.#sockets.close();
  }

  #patienceMs(): number {
    if (this.#closing.signal.aborted) return 0;
    if (this.#delivery.getStore()) return PATIENCE_MS.inDelivery;
    return this.#hasConnected ? PATIENCE_MS.usually : PATIENCE_MS.atFirst;
  }

  #send(runId: string | undefined, call: Call, signal?: AbortSignal): Promise<Answer> {
    const address = { url: this.#settings.workerUrl, token: this.#settings.token };
    // One that can be called off needs a request of its own. So does one that may be answered with a large value.
    if (signal || call.method === "blob") {
      const signals = signal ? AbortSignal.any([signal, this.#closing.signal]) : this.#closing.signal;
      const [answers] = post(address, [{ runId, calls: [call] }], signals);
      return (answers as Promise<Answer[]>).then(([answer]) => answer as Answer);
    }
    const bytes = bytesIn(call.request);
    const join = (): Promise<Answer> => {
      if (this.#waiting.length === 0) setImmediate(() => this.#flush(address));
      return new Promise((resolve) => this.#waiting.push({ runId, call, bytes, resolve }));
    };
    return bytes > LARGE_BYTES ? this.#budget.spend(bytes, join) : join();
  }

  #flush(address: Address): void {
    const rest: Waiting[][] = [];
    for (const group of toGroups(this.#waiting.splice(0))) {
      const socket = suitsSocket(group) ? this.#sockets.to(group[0]?.runId ?? "") : undefined;
      if (socket) void socket.send(toBatch(group).calls).then((answers) => hand(group, answers));
      else rest.push(group);
    }
    for (const groups of inParts(rest, bytesOf, MOST_RUNS_PER_REQUEST)) {
      const batches = groups.map(toBatch);
      for (const [at, answers] of post(address, batches, this.#closing.signal).entries()) {
        void answers.then((each) => hand(groups[at] ?? [], each));
      }
      const runId = batches.length === 1 ? batches[0]?.runId : undefined;
      if (runId !== undefined) this.#sockets.countRequest(address, runId);
    }
  }
}
