// SvelteKit with its Cloudflare adapter.
import { statSync } from "node:fs";
import path from "node:path";
import type { Plugin, ResolvedConfig } from "vite";
import { workflowPackages } from "../compiler/graph/workflow-packages.ts";
import { OWN_PACKAGES } from "../compiler/own-modules.ts";
import { loadWrangler } from "../compiler/wrangler-package.ts";
import { type App, type Options, outputFolderOf, type StepImports, wranglerConfigOf } from "./app.ts";
import { isWorkflowPath } from "./dev/proxy.ts";
import { DevServer } from "./dev/server.ts";
import { referenceHooks } from "./references-plugin.ts";
import { replaceEntry } from "./worker-entry.ts";
import { prepareRoutes } from "./workflows-build.ts";

const quote = JSON.stringify;
const RESOLVED_HERE = [...OWN_PACKAGES, "server-only"];

/** SvelteKit's own generated modules, so variables are validated and converted exactly as they are for routes. */
function environmentModules({ resolve, define = {} }: ResolvedConfig, isDev: boolean): Record<string, string> {
  const generated = resolve.alias.find(({ find }) => find === "<sveltekit:generated>")?.replacement;
  const flags = `export const browser = false, building = false, dev = ${isDev}, version = ${define.__SVELTEKIT_APP_VERSION__};`;
  const modules: Record<string, string> = { "$app/env": flags, "$app/environment": flags };
  // In development they hold their values already.
  const fill = isDev
    ? ""
    : `import { env } from "cloudflare:workers"; import { set_env } from ${quote(`${generated}/env/config.js`)}; set_env(env);`;
  modules["perdure:sveltekit-env"] = fill;
  for (const kind of ["private", "public"]) {
    modules[`$app/env/${kind}`] =
      `import "perdure:sveltekit-env"; export * from ${quote(`${generated}/env/${kind}/server.js`)};`;
    modules[`$env/static/${kind}`] = `export * from "$app/env/${kind}";`;
    modules[`$env/dynamic/${kind}`] = `export * as env from "$app/env/${kind}";`;
  }
  return modules;
}

function stepImports(config: ResolvedConfig, isDev: boolean): StepImports {
  const constants = Object.entries({ ...config.define, "import.meta.env": { ...config.env, SSR: true } });
  return {
    aliases: config.resolve.alias,
    define: Object.fromEntries(
      constants.map(([name, value]) => [name, typeof value === "string" ? value : (quote(value) ?? "undefined")]),
    ),
    modules: environmentModules(config, isDev),
    requestOnly: /^\$(app\/|service-worker$)/,
  };
}

/** Where the adapter has put the Worker. */
function mainOf(app: App): string {
  const { main } = loadWrangler(app.root).unstable_readConfig(
    { config: wranglerConfigOf(app) },
    { hideWarnings: true },
  );
  if (main) return main;
  throw new Error('The wrangler configuration has no "main", so this is a Pages project. Perdure needs a Worker.');
}

const writtenAt = (file: string): number | undefined => statSync(file, { throwIfNoEntry: false })?.ctimeMs;

/** A `main` that this build did not write may be the app's own source, which must not be replaced. */
async function joinAfterBuild(app: App, before: number | undefined): Promise<void> {
  const main = mainOf(app);
  if (writtenAt(main) !== before) return replaceEntry(app, main, outputFolderOf(app));
  throw new Error(
    `Perdure needs "main" to be the file that @sveltejs/adapter-cloudflare writes, and this build did not write ${path.relative(app.root, main)}. ` +
      "Give the adapter and perdure() the same wrangler configuration. Handlers of your own go in perdure.worker.ts.",
  );
}

/** Adds workflows to a SvelteKit app. */
export function perdure(options: Options = {}): Plugin[] {
  let app: App;
  let prepared: Promise<void> | undefined;
  let mainWrittenAt: number | undefined;
  const references: Plugin = {
    name: "perdure:references",
    enforce: "pre",
    applyToEnvironment: ({ config }) => config.consumer === "server",
    // Vite would leave an installed package for Node to load, without asking any plugin.
    config: ({ root = "." }) => ({
      ssr: { noExternal: [...RESOLVED_HERE, ...workflowPackages(path.resolve(root))] },
      optimizeDeps: { exclude: RESOLVED_HERE },
    }),
    configResolved(config) {
      // Vitest serves too, and must not take over from a dev server that is running beside it.
      const isDev = config.command === "serve" && !process.env.VITEST;
      app = { ...options, root: path.normalize(config.root), isDev, stepImports: () => stepImports(config, isDev) };
    },
    buildApp: {
      order: "pre",
      async handler() {
        mainWrittenAt = writtenAt(mainOf(app));
      },
    },
    async buildStart() {
      if (!app.isDev) prepared ??= prepareRoutes(app);
      await prepared;
    },
    ...referenceHooks(() => app),
  };
  let dev: DevServer | undefined;
  const worker: Plugin = {
    name: "perdure:worker",
    enforce: "post",
    async configureServer(server) {
      if (!app.isDev) return;
      const started = await DevServer.start(app, () => server.resolvedUrls?.local[0]?.match(/^\w+:\/\/[^/]+/)?.[0]);
      dev = started;
      server.httpServer?.once("listening", () => started.refresh());
      server.middlewares.use((request, response, next) =>
        isWorkflowPath(request.url) ? started.handle(request, response) : next(),
      );
    },
    closeBundle: () => dev?.close(),
    buildApp: { order: "post", handler: () => joinAfterBuild(app, mainWrittenAt) },
  };
  return [references, worker];
}
