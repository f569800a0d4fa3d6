import type { Occupant } from "../../cloudflare/occupant.ts";
import { invalid, WorkflowRunNotFoundError, WorkflowRuntimeError } from "../../codec/errors.ts";
import { encodeThrown } from "../../codec/value.ts";
import type { Reply, RunMethod } from "../../engine/protocol.ts";
import type { Answer, Batch, Call, RunCalls } from "../protocol.ts";
import { type Context, handlers, WRITES } from "./calls.ts";
import type { Ports } from "./core.ts";
import { WORLD_FORMAT, WORLD_FORMATS_ABOVE } from "./entries.ts";
import { answerOf, answersOf, toFault } from "./faults.ts";
import { operate } from "./operator.ts";
import type { Post } from "./post.ts";
import { Records } from "./records.ts";
import { WorldRun } from "./run.ts";
import { acceptSocket } from "./socket.ts";

/** The one call on an object that carries the app's. */
export const WORLD_METHOD = "world";

function dispatch(context: Context, { method, request }: Call): unknown {
  if (!Object.hasOwn(handlers, method)) {
    throw invalid(`The Worker does not know the call "${method}". Deploy it with the app's version of Perdure.`);
  }
  return handlers[method as keyof RunCalls](context, request as never);
}

/** What lives in the object of a World's run. */
export class WorldObject implements Occupant {
  readonly #ports: Ports;
  readonly #post: Post;
  #loaded: WorldRun | undefined;
  /** Known once the object has been seen to hold a run of the engine's. */
  #isEngines = false;

  constructor(ports: Ports, post: Post) {
    this.#ports = ports;
    this.#post = post;
  }

  get runId(): string | undefined {
    return this.#loaded?.state.run?.runId;
  }

  takes(method?: string): boolean {
    if (method === WORLD_METHOD) return true;
    if (this.#loaded) return this.#loaded.isStored;
    try {
      const meta = this.#isEngines ? undefined : this.#ports.store.readMeta();
      if (meta) this.#isEngines = meta.format <= WORLD_FORMATS_ABOVE;
      return meta !== undefined && !this.#isEngines;
    } catch {
      // A key is missing. The engine meets the same error, and answers with it.
      return false;
    }
  }

  async call(runId: string, method: string, request: unknown): Promise<Reply> {
    if (method === WORLD_METHOD) return { value: await this.#answer(request as Required<Batch>) };
    try {
      return { value: await operate(this.#load(runId), runId, method as RunMethod, request as object) };
    } catch (error) {
      return { error: encodeThrown(error) };
    }
  }

  connect(request: Request, call: Occupant["call"]): Response {
    const { name = "", runId } = Object.fromEntries(new URL(request.url).searchParams);
    return acceptSocket((calls) => answersOf(calls, () => call(name, WORLD_METHOD, { runId, calls })));
  }

  async alarm(scheduledAt?: number): Promise<boolean> {
    const world = this.#load("");
    world.onAlarm(scheduledAt);
    return world.isStored;
  }

  /** The calls are begun in one turn, so that what they write is one commit. */
  async #answer({ runId, calls }: Required<Batch>): Promise<Answer[]> {
    let world: WorldRun;
    try {
      world = this.#load(runId);
    } catch (error) {
      const fault = toFault(error);
      return calls.map(() => ({ fault }));
    }
    const context = { world, runId, records: new Records(world) };
    const answers = calls.map((call) => answerOf(() => dispatch(context, call)));
    if (calls.some(({ method }) => WRITES.has(method))) world.commit();
    return Promise.all(answers);
  }

  #load(runId: string): WorldRun {
    if (this.#loaded?.isStored) return this.#loaded;
    const { store } = this.#ports;
    const meta = store.readMeta();
    // The app's runtime could not replay one of the engine's runs, and must not write to it.
    const isEngines = meta
      ? meta.format <= WORLD_FORMATS_ABOVE
      : store.rowBefore(Number.MAX_SAFE_INTEGER) !== undefined;
    if (isEngines) throw new WorkflowRunNotFoundError(runId);
    if (meta && meta.format > WORLD_FORMAT) {
      throw new WorkflowRuntimeError(
        `This run is stored in format ${meta.format}, and this version of Perdure knows a World's formats up to ` +
          `${WORLD_FORMAT}. It has been left untouched. Deploy the newer version again.`,
      );
    }
    // Readers may be waiting on one that has nothing stored yet.
    if (!this.#loaded || this.#loaded.isDestroyed) this.#loaded = new WorldRun(this.#ports, meta, this.#post);
    return this.#loaded;
  }
}
