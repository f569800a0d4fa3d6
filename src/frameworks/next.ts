// Next.js on OpenNext.
import { realpathSync } from "node:fs";
import path from "node:path";
import { DEFAULT_OUTFILE } from "../compiler/build.ts";
import { readVariableFiles } from "../compiler/local-variables.ts";
import { specifierOf } from "../compiler/origin.ts";
import { ownFile } from "../compiler/own-modules.ts";
import type { App, Options, StepImports } from "./app.ts";
import { WORKFLOW_PATHS } from "./dev/proxy.ts";
import { DevServer } from "./dev/server.ts";
import { clientFileOf, clientSpecifiers } from "./routes-client.ts";
import { writeEntry } from "./worker-entry.ts";
import { prepareRoutes } from "./workflows-build.ts";

export interface NextOptions extends Options {
  /** The app's folder, if Next.js is run from another. */
  root?: string;
  /** A Worker of your own that wraps OpenNext's. The default is .open-next/worker.js. */
  worker?: string;
}

type Rewrites = object[] | { beforeFiles?: object[] };

interface WebpackConfig {
  resolve: { alias: object };
  module: { rules: object[] };
  plugins: object[];
}

interface WebpackContext {
  isServer: boolean;
  webpack: { NormalModuleReplacementPlugin: new (specifier: RegExp, file: string) => object };
}

/** The parts of Next.js's configuration that are read or added to. */
interface Config {
  env?: Record<string, string | undefined>;
  experimental?: object;
  turbopack?: { resolveAlias?: Record<string, unknown>; rules?: Record<string, unknown> };
  compiler?: { define?: object; defineServer?: object; runAfterProductionCompile?(details: unknown): Promise<void> };
  webpack?: ((config: WebpackConfig, context: WebpackContext) => WebpackConfig) | null;
  rewrites?(): Rewrites | Promise<Rewrites>;
}

const SCRIPTS = "*.{js,jsx,mjs,cjs,ts,tsx,mts,cts}";
const DURABLE = /use (step|workflow)|workflow-serialize|WORKFLOW_SERIALIZE/;
const ERROR_CLASS = /extends\s+[\w$.]*Error/;
/** Next.js would end a proxied request after 30 seconds, and the API can wait for five minutes. */
const PROXY_TIMEOUT_MS = 330_000;

const CLOUDFLARE_CONTEXT = `import { env, waitUntil } from "cloudflare:workers";
const context = { env, cf: undefined, ctx: { waitUntil, passThroughOnException() {} } };
export const getCloudflareContext = (options) => (options?.async ? Promise.resolve(context) : context);`;

/** OpenNext carries the .env files into the Worker, but applies them at its first request, which a run need not follow. */
function variablesOf(root: string, isDev: boolean): Record<string, string> {
  const mode = isDev ? "development" : "production";
  const inFiles = readVariableFiles(root, [".env", `.env.${mode}`, ".env.local", `.env.${mode}.local`]);
  // Next.js has expanded the references in them.
  const own = Object.entries(inFiles).map(([name, value]) => [
    name,
    value.includes("$") ? (process.env[name] ?? value) : value,
  ]);
  return Object.fromEntries([
    ...own,
    ...Object.entries(process.env).filter(([name]) => name.startsWith("NEXT_PUBLIC_")),
  ]);
}

function stepImports({ env = {}, turbopack, compiler }: Config, root: string, isDev: boolean): StepImports {
  const constants = [
    ...Object.entries({ ...compiler?.define, ...compiler?.defineServer }),
    ...Object.entries(env).map(([name, value]) => [`process.env.${name}`, value]),
  ];
  return {
    aliases: Object.entries(turbopack?.resolveAlias ?? {}).flatMap(([name, target]) => {
      if (typeof target !== "string") return [];
      const replacement = target.replace(/\/\*$/, "");
      return {
        find: name.replace(/\/\*$/, ""),
        replacement: target.startsWith(".") ? path.resolve(root, replacement) : replacement,
      };
    }),
    define: Object.fromEntries(constants.map(([name, value]) => [name, JSON.stringify(value) ?? "undefined"])),
    modules: { "@opennextjs/cloudflare": CLOUDFLARE_CONTEXT },
    requestOnly: /^next(\/|$)/,
    variables: variablesOf(root, isDev),
  };
}

function bundlerSettings({ turbopack, webpack }: Config, app: App): Config {
  const loader = { loader: ownFile("frameworks/next-loader"), options: { root: app.root } };
  const client = clientFileOf(app);
  const specifiers = clientSpecifiers(app.root);
  const content = { any: [{ content: DURABLE }, { all: [{ not: "foreign" }, { content: ERROR_CLASS }] }] };
  const rule = {
    condition: { all: [{ not: "browser" }, { not: { path: /\.perdure[\\/]/ } }, content] },
    loaders: [loader],
  };
  return {
    turbopack: {
      ...turbopack,
      resolveAlias: {
        ...Object.fromEntries(
          [...specifiers, "cloudflare:workers"].map((name) => [name, specifierOf(client, app.root)]),
        ),
        ...turbopack?.resolveAlias,
      },
      rules: { ...turbopack?.rules, [SCRIPTS]: [rule, turbopack?.rules?.[SCRIPTS] ?? []].flat() },
    },
    webpack(config, context) {
      if (context.isServer) {
        Object.assign(config.resolve.alias, Object.fromEntries(specifiers.map((name) => [`${name}$`, client])));
        config.module.rules.push({
          test: /\.[cm]?[jt]sx?$/,
          exclude: [client, /node_modules[\\/]next[\\/]/],
          enforce: "pre",
          use: [loader],
        });
        // webpack takes this specifier for a URL, and applies no alias to one.
        config.plugins.push(new context.webpack.NormalModuleReplacementPlugin(/^cloudflare:workers$/, client));
      }
      return webpack?.(config, context) ?? config;
    },
  };
}

/** Next.js loads its configuration in several processes, and only the one that serves asks for the rewrites. */
function devSettings(config: Config, app: App): Config {
  return {
    experimental: { proxyTimeout: PROXY_TIMEOUT_MS, ...config.experimental },
    async rewrites() {
      const shared = globalThis as { perdureDevServer?: Promise<DevServer> };
      shared.perdureDevServer ??= DevServer.start(app, () => process.env.__NEXT_PRIVATE_ORIGIN);
      const server = await shared.perdureDevServer;
      server.refresh();
      const ours = WORKFLOW_PATHS.map((prefix) => ({
        source: `${prefix}/:path*`,
        destination: `${server.url}${prefix}/:path*`,
        basePath: false,
      }));
      const theirs = (await config.rewrites?.()) ?? [];
      const { beforeFiles = [], ...later } = Array.isArray(theirs) ? { afterFiles: theirs } : theirs;
      return { ...later, beforeFiles: [...ours, ...beforeFiles] };
    },
  };
}

async function buildSettings({ compiler }: Config, app: App, worker = ".open-next/worker.js"): Promise<Config> {
  await prepareRoutes(app);
  return {
    compiler: {
      ...compiler,
      async runAfterProductionCompile(details) {
        await writeEntry(app, path.join(app.root, DEFAULT_OUTFILE), path.resolve(app.root, worker));
        await compiler?.runAfterProductionCompile?.(details);
      },
    },
  };
}

type Given<Context> = object | ((phase: string, context: Context) => object | Promise<object>);

/** Adds workflows to a Next.js configuration, in any of its forms. It must be the outermost wrapper. */
export function withPerdure<Context>(
  given: Given<Context>,
  options: NextOptions = {},
): (phase: string, context: Context) => Promise<object> {
  return async (phase, context) => {
    const config: Config = await (typeof given === "function" ? given(phase, context) : given);
    const isDev = phase === "phase-development-server";
    if (!isDev && phase !== "phase-production-build") return config;
    const root = realpathSync(options.root ?? ".");
    const app: App = { root, isDev, config: options.config, stepImports: () => stepImports(config, root, isDev) };
    const own = isDev ? devSettings(config, app) : await buildSettings(config, app, options.worker);
    return { ...config, ...bundlerSettings(config, app), ...own };
  };
}
