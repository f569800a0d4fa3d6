// Runs the app's build in the project's own workerd, cut off from storage, bindings, triggers and the network.
import { spawnSync } from "node:child_process";
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import type * as Wrangler from "wrangler";
import { build } from "../../compiler/build.ts";
import { readLocalVariables } from "../connection.ts";

const REPLAY_TIMEOUT_MS = 120_000;
const QUIET_AND_OFFLINE = {
  WRANGLER_LOG: "none",
  WRANGLER_SEND_METRICS: "false",
  WRANGLER_SEND_ERROR_REPORTS: "false",
  CLOUDFLARE_CF_FETCH_ENABLED: "false",
};

type Config = Wrangler.Unstable_Config;
type Worker = Awaited<ReturnType<typeof Wrangler.unstable_startWorker>>;

/** Code may hand a binding to a library as it loads, so each exists, but cannot be used. */
const standIns = (names: string[]): string => `import { env } from "cloudflare:workers";
const refuse = (name) => () => { throw new Error("perdure check gives no access to " + name + "."); };
const isProbe = (key) => typeof key !== "string" || key === "then" || key === "toJSON";
for (const name of ${JSON.stringify(names)}) {
  env[name] ??= new Proxy({}, { get: (_, key) => (isProbe(key) ? undefined : refuse(name)) });
}
`;

/** None of the app's handlers is exported, so nothing but a replay can run. */
const entry = (main: string): string => `import "./stand-ins.js";
export { WorkflowRunObject } from ${JSON.stringify(main)};
export default {
  async fetch(request, env) {
    try {
      return Response.json({ ...(await env.WORKFLOW_RUNS.getByName("check").check(await request.json())) });
    } catch (error) {
      return Response.json({ error: String(error?.message ?? error) });
    }
  },
};
`;

function loadWrangler(root: string): typeof Wrangler {
  // Wrangler's API does not make the check that its command does.
  if (Number.parseInt(process.versions.node, 10) < 22) {
    throw new Error(
      `perdure check runs wrangler, which needs Node 22 or later. This is Node ${process.versions.node}.`,
    );
  }
  Object.assign(process.env, QUIET_AND_OFFLINE);
  for (const from of [path.join(root, "package.json"), import.meta.url]) {
    try {
      return createRequire(from)("wrangler");
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
    }
  }
  throw new Error("perdure check needs wrangler. Install it with: npm install --save-dev wrangler");
}

/** Builds as a deploy would, and gives the bundle's path. An app built by Vite has no command, so it is compiled here. */
async function buildApp(config: Config, file: string, folder: string): Promise<string> {
  const { main, build: custom } = config;
  if (!main) throw new Error(`${file} has no "main". Run \`npx perdure init\` first.`);
  if (!custom.command) {
    return (await build({ entry: main, root: path.dirname(file), config: file, outfile: path.join(folder, "app.js") }))
      .outfile;
  }
  const cwd = path.resolve(path.dirname(file), custom.cwd ?? ".");
  const { status } = spawnSync(custom.command, { shell: true, cwd, stdio: ["ignore", process.stderr, "inherit"] });
  if (status !== 0) throw new Error(`The build failed: ${custom.command}`);
  return main;
}

function bindingNames(config: Config): string[] {
  const named = [config.durable_objects.bindings, config.send_email, config.ratelimits, config.unsafe?.bindings];
  const names = named.flatMap((list) => list?.map(({ name }: { name: string }) => name) ?? []);
  // bindWorkflow takes the place of a binding under "workflows".
  JSON.stringify({ ...config, vars: undefined, workflows: undefined }, (key, value) => {
    if (key === "binding" && typeof value === "string") names.push(value);
    return value;
  });
  return names;
}

/** Only what bears on how code loads is carried over, so no new kind of binding or trigger can slip through. */
function isolatedConfig(config: Config, variables: object): object {
  const { compatibility_date, compatibility_flags, define, rules } = config;
  return {
    name: "perdure-check",
    main: "entry.js",
    compatibility_date,
    compatibility_flags,
    define,
    rules,
    vars: { ...config.vars, ...variables },
    durable_objects: { bindings: [{ name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" }] },
    migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject"] }],
  };
}

/** Wrangler's errors have their substance in their causes, and quote workerd's as lines of JSON. */
function describe(error: unknown): string {
  const { message = String(error), reason, cause } = (error ?? {}) as Partial<Error> & { reason?: string };
  if (cause) return describe(cause);
  const quoted = /"message":("service [^"]*?: Uncaught (?:[^"\\]|\\.)*")/.exec(message)?.[1];
  return quoted ? JSON.parse(quoted).replace(/^.*?Uncaught /, "") : (reason ?? message);
}

export class Replayer {
  readonly #folder = realpathSync(mkdtempSync(path.join(os.tmpdir(), "perdure-check-")));
  #worker: Worker | undefined;
  /** Rejects if the Worker does not build or load, which wrangler would wait out in the hope of a fix. */
  #failure: Promise<never> = new Promise(() => {});

  constructor() {
    // Also reached on Ctrl-C. The folder holds the app's local secrets.
    process.once("exit", () => rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 }));
  }

  async start(file: string, env: string | undefined): Promise<void> {
    const root = path.dirname(file);
    const wrangler = loadWrangler(root);
    const config = wrangler.unstable_readConfig({ config: file, env }, { hideWarnings: true });
    const files = {
      "entry.js": entry(await buildApp(config, file, this.#folder)),
      "stand-ins.js": standIns(bindingNames(config)),
      "wrangler.json": JSON.stringify(isolatedConfig(config, readLocalVariables(root, env))),
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(path.join(this.#folder, name), text);
    // The environment has been applied, and the configuration written here has none.
    delete process.env.CLOUDFLARE_ENV;
    const worker = await wrangler.unstable_startWorker({
      config: path.join(this.#folder, "wrangler.json"),
      dev: {
        server: { hostname: "127.0.0.1", port: 0 },
        inspector: false,
        persist: false,
        remote: false,
        watch: false,
        logLevel: "none",
        outboundService: () => new Response("perdure check gives no access to the network.", { status: 403 }),
      },
    });
    this.#worker = worker;
    this.#failure = new Promise((_, reject) => {
      const fail = (error: unknown): void => reject(new Error(`The Worker did not start: ${describe(error)}`));
      worker.raw.on("error", fail).on("buildFailed", fail);
    });
    this.#failure.catch(() => {});
  }

  /** Gives the reason why the run would stall, if it would. */
  async replay(history: string, name: string): Promise<string | undefined> {
    const request = { method: "POST", body: history, signal: AbortSignal.timeout(REPLAY_TIMEOUT_MS) };
    const answer = async (): Promise<{ reason?: string; error?: string }> => {
      const response = await (this.#worker as Worker).fetch("http://check/", request);
      return response.ok ? ((await response.json()) as object) : { error: await response.text() };
    };
    const { reason, error } = await Promise.race([
      this.#failure,
      answer().catch((cause) => ({ error: describe(cause), reason: undefined })),
    ]);
    if (error !== undefined) throw new Error(`${name} could not be replayed: ${error}`);
    return reason;
  }

  async stop(): Promise<void> {
    // A Worker that did not start says so again here.
    await this.#worker?.dispose().catch(() => {});
  }
}
