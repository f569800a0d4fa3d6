// Takes one run through a step, a sleep and a hook. Times inside the run are read from its events, by the Worker's clock.
import { setTimeout as pause } from "node:timers/promises";
import { PROBE_WORKFLOW } from "../../client/own-workflows.ts";
import type { EventJson, RunJson } from "../../http/replies.ts";
import { type Api, ApiError, type Page } from "../api.ts";
import { type Finding, failed, passed, SEE_LOGS } from "./finding.ts";

const POLL_MS = 100;
const LONGEST_WAIT_MS = 20_000;

const FIXES = {
  start: `Check that WorkflowRunObject is under new_sqlite_classes, and the account's daily limits. ${SEE_LOGS}`,
  step: `The Worker that exports WorkflowRunObject must be this one, on this build. ${SEE_LOGS}`,
  sleep: `The object's alarm did not wake it. A failover can delay one by a minute, so try again. ${SEE_LOGS}`,
  listing: `Runs cannot write to D1. Check that the database is not full or over its daily limit. ${SEE_LOGS}`,
  hook: `Custom tokens are claimed in D1. Check that the database is not full or over its daily limit. ${SEE_LOGS}`,
  cleanup: "Nothing to do: the probe ends and is deleted by itself within 15 minutes.",
};

type Stage = keyof typeof FIXES;
type Measure = [detail: string, ms: number];

const timeOf = (iso: string | undefined): number => Date.parse(iso ?? "");

class Probe {
  readonly #api: Api;
  readonly #timeoutMs: number;
  readonly #events: EventJson[] = [];
  #token = "";
  runId = "";

  constructor(api: Api, timeoutMs: number) {
    this.#api = api;
    this.#timeoutMs = timeoutMs;
  }

  async #until<Found>(what: string, look: (waitMs: number) => Promise<Found | undefined>): Promise<Found> {
    for (const deadline = Date.now() + this.#timeoutMs; Date.now() < deadline; ) {
      const found = await look(Math.min(deadline - Date.now(), LONGEST_WAIT_MS));
      if (found) return found;
    }
    throw new Error(`${what} in ${this.#timeoutMs / 1000} s`);
  }

  #event(type: EventJson["eventType"], what: string): Promise<EventJson> {
    const find = (wanted: string) => this.#events.find(({ eventType }) => eventType === wanted);
    return this.#until(what, async (waitMs) => {
      const setback = ["run_stalled", "run_failed", "run_cancelled"].map(find).find(Boolean);
      if (setback) throw new Error(`${setback.eventType.replace("_", " ")}: ${JSON.stringify(setback.eventData)}`);
      if (find(type)) return find(type);
      const query = { cursor: this.#events.at(-1)?.eventId, wait: `${Math.max(waitMs, 1)}ms` };
      this.#events.push(...(await this.#api.get<Page<EventJson>>(`/runs/${this.runId}/events`, "hasMore", query)).data);
      return find(type);
    });
  }

  async start(): Promise<Measure> {
    const began = performance.now();
    const { runId, token } = await this.#api.request<{ runId: string; token: string }>("POST", "/probes", "token");
    [this.runId, this.#token] = [runId, token];
    return ["from here until a new run is durable", performance.now() - began];
  }

  async step(): Promise<Measure> {
    const done = await this.#event("step_completed", "the step did not finish");
    return [
      "from the run's creation to its first step's result",
      timeOf(done.createdAt) - timeOf(this.#events[0]?.createdAt),
    ];
  }

  async listing(): Promise<Measure> {
    const began = performance.now();
    await this.#until("the run was not listed", async () => {
      const { data } = await this.#api.get<Page<RunJson>>("/runs", "hasMore", { workflow: PROBE_WORKFLOW });
      return data.find(({ runId }) => runId === this.runId) ?? pause(POLL_MS, undefined);
    });
    return ["from then until a list shows the run", performance.now() - began];
  }

  async sleep(): Promise<Measure> {
    const begun = await this.#event("wait_created", "the sleep did not begin");
    const ended = await this.#event("wait_completed", "a sleep of 1 s did not end");
    return ["by which a sleep of 1 s overran", timeOf(ended.createdAt) - timeOf(begun.eventData.resumeAt)];
  }

  async hook(): Promise<Measure> {
    await this.#event("hook_created", "the hook was not created");
    const sentAt = await this.#until("the hook's token was not claimed", async () => {
      const began = performance.now();
      const sent = this.#api.request<RunJson>("POST", `/hooks/${this.#token}`, "runId", { body: this.runId });
      const isEarly = (error: unknown): boolean => error instanceof ApiError && error.status === 404;
      return sent.then(
        () => began,
        (error) => (isEarly(error) ? pause(POLL_MS, undefined) : Promise.reject(error)),
      );
    });
    const { eventData } = await this.#event("run_completed", "the run did not finish");
    if (eventData.output !== this.runId) throw new Error("the run did not return the payload that it was sent");
    return ["from here, sending a payload, to the run's result", performance.now() - sentAt];
  }

  async cleanup(): Promise<Measure> {
    const began = performance.now();
    await this.#api.request<RunJson>("DELETE", `/runs/${this.runId}`, "runId");
    return ["from here until the run is deleted", performance.now() - began];
  }
}

async function judge(probe: Probe, stage: Stage): Promise<Finding> {
  try {
    return passed(stage, ...(await probe[stage]()));
  } catch (error) {
    return failed(stage, (error as Error).message, FIXES[stage]);
  }
}

/** Stops at the first failure that the later stages depend on, and deletes the run whatever happened. */
export async function* runProbe(api: Api, timeoutMs: number): AsyncGenerator<Finding> {
  const probe = new Probe(api, timeoutMs);
  for (const stage of ["start", "step", "listing", "sleep", "hook"] as const) {
    const finding = await judge(probe, stage);
    yield finding;
    if (finding.status === "failed" && stage !== "listing") break;
  }
  if (probe.runId) yield await judge(probe, "cleanup");
}
