import { createRun, retentionMs, type StartOptions } from "../client/start.ts";
import { callRun } from "../client/transport.ts";
import type { Header } from "../journal/entries.ts";
import { derivedRunId } from "../journal/ids.ts";
import { platform } from "../scope/platform.ts";
import { Instance } from "./instance.ts";
import { bindingError, checkInstanceId } from "./names.ts";

const LARGEST_BATCH = 100;
const CODES = { notFound: 10400, exists: 10405, duplicate: 10415, internal: 10001 } as const;
/** How long a run that an agent starts is held back, should the word to begin get lost. */
const AGENT_HOLD_MS = 2000;

export type InstanceOptions<Params> = WorkflowInstanceCreateOptions<Params> & Pick<Header, "schedule">;

const runIdOf = (workflow: string, id: string): Promise<string> => derivedRunId("instance", workflow, id);

/** Creates an instance, or finds that its id is taken. */
export async function createInstance<Params>(
  workflow: string,
  { id: given, params, retention, locationHint, schedule }: InstanceOptions<Params>,
  options: StartOptions = {},
): Promise<{ instance: Instance; created: boolean }> {
  const id = checkInstanceId(given ?? crypto.randomUUID());
  const runId = await runIdOf(workflow, id);
  const kept = retention && {
    success: retentionMs(retention.successRetention),
    error: retentionMs(retention.errorRetention),
  };
  // An agent begins to track a run only when `create` has returned, and the run must not call back before that.
  const isHeld =
    options.startAt === undefined && typeof params === "object" && params !== null && "__workflowName" in params;
  const run = {
    runId,
    workflow,
    style: "classes" as const,
    instanceId: id,
    args: [params],
    retention: kept,
    locationHint,
    schedule,
  };
  const created = await createRun(run, isHeld ? { ...options, startAt: AGENT_HOLD_MS } : options);
  if (created && isHeld) platform().waitUntil(callRun(runId, "begin", {}).catch(() => {}));
  return { instance: new Instance(id, runId), created };
}

function checkBatchSize(size: number): void {
  if (Number.isInteger(size) && size >= 1 && size <= LARGEST_BATCH) return;
  throw bindingError("body", `A batch must have 1 to ${LARGEST_BATCH} instances, not ${size}.`, 400);
}

function expand<Params>(batch: WorkflowBatchCreateOptions<Params>): InstanceOptions<Params>[] {
  if (batch.instances) return batch.instances;
  const { count, ...shared } = batch;
  checkBatchSize(count);
  return Array.from({ length: count }, () => shared);
}

/** What `bindWorkflow` puts in `env`: Cloudflare's `Workflow` binding, on Perdure's engine. */
export class WorkflowBinding<Params = unknown> implements Workflow<Params> {
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  async create(options: WorkflowInstanceCreateOptions<Params> = {}): Promise<Instance> {
    const { instance, created } = await createInstance(this.name, options);
    if (created) return instance;
    throw bindingError("instance.already_exists", `An instance "${instance.id}" of ${this.name} exists already.`, 409);
  }

  async get(id: string): Promise<Instance> {
    const instance = await this.#handle(id);
    await instance.assertExists();
    return instance;
  }

  async #handle(id: string): Promise<Instance> {
    return new Instance(id, await runIdOf(this.name, id));
  }

  createBatch(options: WorkflowBatchCreateOptions<Params>): Promise<WorkflowBatchCreateResult>;
  createBatch(batch: WorkflowInstanceCreateOptions<Params>[]): Promise<Instance[]>;
  async createBatch(
    batch: WorkflowBatchCreateOptions<Params> | WorkflowInstanceCreateOptions<Params>[],
  ): Promise<unknown> {
    const list = Array.isArray(batch) ? batch : expand(batch);
    checkBatchSize(list.length);
    for (const { id } of list) if (id !== undefined) checkInstanceId(id);
    const outcomes = await Promise.all(list.map((options, index) => this.#createOne(options, index, list)));
    const created = outcomes.filter((outcome) => outcome instanceof Instance);
    const errors = outcomes.flatMap((outcome) => (outcome instanceof Instance ? [] : [outcome]));
    if (!Array.isArray(batch)) return { created, errors };
    // The array form has nowhere to report a failure, and only a taken id is safe to pass over in silence.
    const failure = errors.find(({ code }) => code === CODES.internal);
    if (failure)
      throw bindingError("body", `Instance ${failure.index} of the batch was not created: ${failure.message}`, 500);
    return created;
  }

  async #createOne(
    options: InstanceOptions<Params>,
    index: number,
    list: InstanceOptions<Params>[],
  ): Promise<Instance | WorkflowBatchCreateResult["errors"][number]> {
    const { id } = options;
    if (id !== undefined && list.findIndex((other) => other.id === id) < index) {
      return { index, id, code: CODES.duplicate, message: "The id appears earlier in the batch." };
    }
    try {
      const { instance, created } = await createInstance(this.name, options);
      return created
        ? instance
        : { index, id, code: CODES.exists, message: "An instance with this id exists already." };
    } catch (error) {
      return { index, id, code: CODES.internal, message: (error as Error).message };
    }
  }

  async deleteBatch(ids: string[]): Promise<WorkflowBatchDeleteResult> {
    checkBatchSize(ids.length);
    const remove = async (id: string): Promise<[string, Error | undefined]> => [
      id,
      await (await this.#handle(id)).delete().then(
        () => undefined,
        (error: Error) => error,
      ),
    ];
    const failures = new Map(await Promise.all([...new Set(ids)].map(remove)));
    const result: WorkflowBatchDeleteResult = { deleted: [], errors: [] };
    for (const id of ids) {
      const failure = failures.get(id);
      const code = (failure as { status?: number } | undefined)?.status === 404 ? CODES.notFound : CODES.internal;
      if (failure) result.errors.push({ id, code, message: failure.message });
      else result.deleted.push({ id });
    }
    return result;
  }
}
