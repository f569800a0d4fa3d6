// The app in ./sdk, as a process that can be killed and started again.
import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import path from "node:path";
import { API_TOKEN, type DevServer, freePort } from "../support/dev-server.ts";
import { SDK } from "./install.ts";

export const WORKER_ENTRY = path.join(import.meta.dirname, "worker.ts");

export const usingWorker = (worker: Pick<DevServer, "origin">) => ({
  WORKFLOW_TARGET_WORLD: "perdure/world",
  WORKFLOW_URL: worker.origin,
  WORKFLOW_API_TOKEN: API_TOKEN,
});

export class StockApp {
  readonly origin: string;
  /** The latest of what it has printed. */
  log = "";
  readonly #env: NodeJS.ProcessEnv;
  #child: ChildProcess | undefined;

  static async launch(env: Record<string, string>): Promise<StockApp> {
    const app = new StockApp(env, await freePort());
    await app.start();
    return app;
  }

  constructor(env: Record<string, string>, port: number) {
    this.origin = `http://127.0.0.1:${port}`;
    const inherited = Object.entries(process.env).filter(([name]) => !/^(VITEST|NODE_ENV|WORKFLOW_)/.test(name));
    this.#env = { ...Object.fromEntries(inherited), PORT: String(port), WORKFLOW_LOCAL_BASE_URL: this.origin, ...env };
  }

  async start(): Promise<void> {
    const child = fork("server.mjs", { cwd: SDK, env: this.#env, execArgv: [], silent: true });
    this.#child = child;
    for (const stream of [child.stdout, child.stderr]) {
      stream?.on("data", (chunk) => {
        this.log = (this.log + chunk).slice(-100_000);
      });
    }
    const [message] = await Promise.race([once(child, "message"), once(child, "exit")]);
    if (message !== "listening") throw new Error(`The app did not start:\n${this.log}`);
  }

  /** One of the actions in server.mjs. */
  async call(action: string, ...args: unknown[]): Promise<any> {
    const response = await fetch(this.origin, { method: "POST", body: JSON.stringify([action, ...args]) });
    const { value, error } = (await response.json()) as any;
    if (error) throw Object.assign(new Error(error.message), { name: error.name });
    return value;
  }

  async kill(): Promise<void> {
    const child = this.#child;
    this.#child = undefined;
    if (child?.kill("SIGKILL")) await once(child, "exit");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.kill();
  }
}
