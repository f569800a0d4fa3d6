// The servers under test, and the taking of samples from them.
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { json } from "node:stream/consumers";
import { setTimeout as pause } from "node:timers/promises";
import { type AppOptions, DevServer } from "../test/support/dev-server.ts";
import type { Outcome, Plan } from "./app/plan.ts";
import { hottestFunctions, Inspector } from "./inspector.ts";

export const STYLES = ["directives", "classes"] as const;
export const CONTENDERS = [...STYLES, "cloudflare", "bare"] as const;
export type Contender = (typeof CONTENDERS)[number];
export type Figures = Partial<Record<Contender, number>>;

export const appFile = (name: string): string => path.join(import.meta.dirname, "app", name);
export const planOf = (plan: Omit<Plan, "name">): Plan => ({ name: crypto.randomUUID(), ...plan });

const APPS = {
  perdure: { entry: appFile("perdure.ts") },
  reference: {
    entry: appFile("reference.ts"),
    config: {
      durable_objects: { bindings: [{ name: "BARE", class_name: "BareObject" }] },
      migrations: [{ tag: "v1", new_sqlite_classes: ["BareObject"] }],
      workflows: [{ name: "flow", binding: "FLOW", class_name: "Flow" }],
      d1_databases: [],
    },
  },
} satisfies Record<string, AppOptions>;

const CALL_TIMEOUT_MS = 15 * 60_000;
/** Perdure reports to D1 half a second after a run ends. That must not fall into the next contender's time. */
const SETTLE_MS = 700;
const PROFILES = ".perdure/profiles";

const isPerdure = (contender: Contender): boolean => STYLES.some((style) => style === contender);

export function median(samples: number[]): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function verify({ steps }: Plan, outcome: Outcome): Outcome {
  if (outcome.sum !== (steps * (steps - 1)) / 2) throw new Error(`${steps} steps gave the sum ${outcome.sum}.`);
  return outcome;
}

export interface LabOptions {
  rounds: number;
  only: readonly Contender[];
  profile: boolean;
}

export class Lab {
  readonly options: LabOptions;
  /** Names the profiles that are taken. */
  workload = "";
  readonly #servers = new Map<keyof typeof APPS, Promise<DevServer>>();

  constructor(options: LabOptions) {
    this.options = options;
  }

  chosen(contenders: readonly Contender[]): Contender[] {
    return contenders.filter((contender) => this.options.only.includes(contender));
  }

  #server(contender: Contender): Promise<DevServer> {
    const app = isPerdure(contender) ? "perdure" : "reference";
    const server = this.#servers.get(app) ?? DevServer.launch(APPS[app]);
    this.#servers.set(app, server);
    return server;
  }

  async stopPerdure(): Promise<void> {
    await (await this.#servers.get("perdure"))?.close();
    this.#servers.delete("perdure");
  }

  /** Gives Perdure a new process and empty storage, for figures that earlier runs would blur. */
  async startAfresh(storage?: string): Promise<void> {
    await this.stopPerdure();
    this.#servers.set("perdure", DevServer.launch({ ...APPS.perdure, storage }));
    await this.#server("directives");
  }

  /** Calls an operation of the contender's Worker. `fetch` would give up on a long one after five minutes. */
  async call<Result>(contender: Contender, operation: string, ...args: unknown[]): Promise<Result> {
    const server = await this.#server(contender);
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = { method: "POST", signal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
      http.request(`${server.origin}/${operation}`, options, resolve).on("error", reject).end(JSON.stringify(args));
    });
    if (response.statusCode === 200) return (await json(response)) as Result;
    await pause(SETTLE_MS);
    throw new Error(`${operation} failed on ${contender}:\n${server.log.slice(-2000)}`);
  }

  async run(contender: Contender, shape: Omit<Plan, "name">): Promise<Outcome> {
    const plan = planOf(shape);
    return verify(plan, await this.call(contender, "run", contender, plan));
  }

  /** Samples the contenders in turn, round after round, so that a slow spell of the machine hits them all. */
  async medians(contenders: readonly Contender[], sample: (contender: Contender) => Promise<number>): Promise<Figures> {
    const samples = new Map(this.chosen(contenders).map((contender) => [contender, [] as number[]]));
    for (const contender of samples.keys()) await this.run(contender, { steps: 20 });
    for (let round = 0; round < this.options.rounds; round++) {
      for (const [contender, taken] of samples) {
        await pause(SETTLE_MS);
        taken.push(await this.profiled(contender, () => sample(contender)));
      }
    }
    return Object.fromEntries([...samples].map(([contender, taken]) => [contender, median(taken)]));
  }

  async heapMegabytes(): Promise<number> {
    using inspector = await Inspector.connect((await this.#server("directives")).inspector);
    return (await inspector.heapBytes()) / 1e6;
  }

  async profiled<Result>(contender: Contender, action: () => Promise<Result>): Promise<Result> {
    if (!this.options.profile || !isPerdure(contender)) return action();
    using inspector = await Inspector.connect((await this.#server(contender)).inspector);
    const stop = await inspector.startProfile();
    const result = await action();
    const profile = await stop();
    const file = path.join(PROFILES, `${this.workload}-${contender}.cpuprofile`);
    fs.mkdirSync(PROFILES, { recursive: true });
    fs.writeFileSync(file, JSON.stringify(profile));
    console.log([`${file}: ${profile.samples?.length} samples`, ...hottestFunctions(profile), ""].join("\n"));
    return result;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.allSettled([...this.#servers.values()].map(async (server) => (await server).close()));
  }
}
