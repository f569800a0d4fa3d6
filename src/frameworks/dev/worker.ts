// The Worker that runs the workflows beside a dev server in Node.
import { createRequire } from "node:module";
import path from "node:path";
import { type BuildResult, writeIfChanged } from "../../compiler/build.ts";
import { readLocalVariables } from "../../compiler/local-variables.ts";
import { standInClasses } from "../../compiler/stand-ins.ts";
import { type BundleSettings, readWranglerConfig } from "../../compiler/wrangler-config.ts";
import { failureOf, type LocalWorker, loadWrangler } from "../../compiler/wrangler-package.ts";
import { type App, outputFolderOf, wranglerConfigOf } from "../app.ts";

interface Config extends BundleSettings {
  name?: string;
  vars?: Record<string, unknown>;
  env?: Record<string, Config>;
}

/** These describe the framework's part of the Worker, or how requests reach it. */
const LEFT_OUT =
  /^(\$schema|main|build|assets|site|routes?|triggers|tsconfig|alias|dev|containers|no_bundle|find_additional_modules|base_dir|secrets)$/;

/** The app's configuration and its local variables, in the environment that is in use. */
export interface Setup {
  config: Config;
  section: Config;
  variables: Record<string, string>;
}

export function readSetup(app: App): Setup {
  const file = wranglerConfigOf(app);
  const config = readWranglerConfig(file) as Config;
  const section = config.env?.[process.env.CLOUDFLARE_ENV ?? ""] ?? config;
  return { config, section, variables: readLocalVariables(path.dirname(file)) };
}

/**
 * The app's bindings under another name. The framework starts a stand-in for the app's Worker, with no classes, which
 * would otherwise find these runs in its storage and use up their alarms.
 */
function devConfig({ env, ...config }: Config, name = config.name ?? "app"): Config {
  const kept = Object.fromEntries(Object.entries(config).filter(([key]) => !LEFT_OUT.test(key)));
  const others = Object.entries(env ?? {}).map(([key, section]) => [
    key,
    devConfig(section, section.name ?? `${name}-${key}`),
  ]);
  return { ...kept, name: `${name}-workflows`, ...(env && { env: Object.fromEntries(others) }) };
}

/** The classes that the framework's build exports are not here. */
function mainSource(config: Config, exported: string[]): string {
  const reason = (name: string): string => `Export ${name} from perdure.worker.ts to use it in development.`;
  return `export * from "./workflows.js";\nexport { default } from "./workflows.js";\n${standInClasses(config, exported, reason)}`;
}

/** Where other local Workers are found, for service bindings. */
function registryOf(root: string): string | undefined {
  try {
    const wrangler = createRequire(path.join(root, "package.json")).resolve("wrangler");
    return process.env.WRANGLER_REGISTRY_PATH ?? createRequire(wrangler)("miniflare").getDefaultDevRegistryPath();
  } catch {
    return undefined;
  }
}

/** Resolves once the Worker answers. */
export async function startWorker(app: App, built: BuildResult, setup: Setup, key: string): Promise<LocalWorker> {
  const folder = outputFolderOf(app);
  await writeIfChanged(path.join(folder, "main.js"), mainSource(setup.config, built.exports));
  const config = path.join(folder, "wrangler.json");
  await writeIfChanged(config, JSON.stringify({ ...devConfig(setup.config), main: "main.js" }));
  const secrets = Object.entries({ ...setup.variables, WORKFLOW_DEV_KEY: key });
  const worker = await loadWrangler(app.root).unstable_startWorker({
    config,
    env: process.env.CLOUDFLARE_ENV,
    bindings: Object.fromEntries(secrets.map(([name, value]) => [name, { type: "plain_text", value }])),
    dev: {
      server: { hostname: "127.0.0.1", port: 0 },
      // The same place as the framework's own bindings, so that steps and routes see the same data.
      persist: path.join(app.root, ".wrangler/state"),
      registry: registryOf(app.root),
      inspector: false,
      watch: false,
      logLevel: "none",
      structuredLogsHandler: ({ level, message }) =>
        (level === "error" || level === "warn" ? console.error : console.log)(message),
    },
  });
  try {
    await Promise.race([failureOf(worker), worker.fetch("http://localhost/").then(({ body }) => body?.cancel())]);
    return worker;
  } catch (error) {
    await worker.dispose().catch(() => {});
    throw error;
  }
}
