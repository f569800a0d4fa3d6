import { toHex } from "../codec/bytes.ts";
import { isError, WorkflowRunNotFoundError } from "../codec/errors.ts";
import { isOverBudget } from "../codec/refusals.ts";
import type { Encoded } from "../codec/value.ts";
import type { RunContext } from "../engine/program.ts";
import { type Caller, type Method, type Reply, type RequestOf, type ResultOf, unwrap } from "../engine/protocol.ts";
import type { Value } from "../journal/entries.ts";
import { isRunId } from "../journal/ids.ts";
import { whenLoaded } from "../scope/bundles.ts";
import { pause, realRandomBytes } from "../scope/natives.ts";
import { type Connection, type ConnectOptions, platform } from "../scope/platform.ts";
import { currentScope } from "../scope/scope.ts";

const RETRY_DELAYS_MS = [20, 100, 300, 1000, 2000, 4000];
const QUEUE_METHODS: Method[] = ["exchange", "enter", "describeQueue"];
const KEY_BYTES = 12;

/** Names one request, so that the object can tell its retry from another like it. */
export const newKey = (): string => toHex(realRandomBytes(KEY_BYTES));

/** Whether the caller is itself a run, whose calls on others must not pile up into one deep chain. */
export function isInsideRun(): boolean {
  const scope = currentScope();
  return scope?.kind === "request" ? scope.isFromRun === true : scope !== undefined;
}

/** Calls one run's object. Every call is idempotent, so one that fails on the way is made again. */
export class RunClient {
  readonly runId: string;
  readonly #options: ConnectOptions;
  #session: Connection | undefined;

  constructor(runId: string, options: ConnectOptions = {}) {
    this.runId = runId;
    this.#options = options;
  }

  readonly call: Caller = async <M extends Method>(method: M, request: RequestOf<M>): Promise<ResultOf<M>> => {
    if (!isRunId(this.runId) && !QUEUE_METHODS.includes(method)) throw new WorkflowRunNotFoundError(String(this.runId));
    const own = currentScope()?.run;
    if (own?.state.header.runId === this.runId) return own.call(method, request);
    const reply = await whenLoaded(() => this.#send(method, request, own));
    try {
      return unwrap(method, reply);
    } catch (error) {
      // It comes with the object's frames, which say nothing of who made the call.
      if (isError(error)) Reflect.get(Error, "captureStackTrace")?.(error);
      throw error;
    }
  };

  async #send(method: string, request: object, caller: RunContext | undefined): Promise<Reply> {
    for (let tries = 0; ; tries++) {
      const delayMs = RETRY_DELAYS_MS[tries];
      const connection = this.#session ?? platform().connect(this.runId, this.#options);
      if (this.#options.session) this.#session = connection;
      try {
        const reply = await connection.call(method, tries > 0 ? { ...request, isRetry: true } : request);
        if (!("unknownMethod" in reply) || delayMs === undefined) return reply;
      } catch (error) {
        // Trying again would only add to the load.
        if (delayMs === undefined || (error as { overloaded?: boolean } | null)?.overloaded) throw error;
        // Only a new invocation can help with that, and only a run can have one.
        if (isOverBudget(error)) await (caller?.refill() ?? Promise.reject(error));
      }
      this.close();
      await pause(delayMs);
    }
  }

  /** Fetches a value that was too large to come with the view that names it. */
  async load(value: Value | undefined): Promise<Encoded | undefined> {
    return typeof value === "object" ? this.call("blob", { key: value.blob }) : value;
  }

  /** Ends the session, if there is one. The next call opens another. */
  close(): void {
    this.#session?.close?.();
    this.#session = undefined;
  }
}

export const callRun: <M extends Method>(runId: string, method: M, request: RequestOf<M>) => Promise<ResultOf<M>> = (
  runId,
  method,
  request,
) => new RunClient(runId).call(method, request);
