import { existsSync } from "node:fs";
import path from "node:path";
import type { BuildEnvironmentOptions, Environment, Plugin, Rolldown } from "vite";
import { keptFromEnvironment } from "./cli/versions/keep.ts";
import { AppCompiler } from "./compiler/app-compiler.ts";
import { buildIdOf, buildIdStatement } from "./compiler/build-id.ts";
import { getOrCreate } from "./compiler/collections.ts";
import { isInstalled } from "./compiler/graph/scan.ts";
import { addLineTables, removeSourceMaps, withMapApart } from "./compiler/lines/for-vite.ts";
import { isInside, SCRIPT_EXTENSION } from "./compiler/origin.ts";
import {
  CORE_SPECIFIER,
  isOwnFile,
  manifest,
  meansSdkCore,
  OWN_PACKAGES,
  OWN_SPECIFIER,
  resolveOwnModule,
  SERVER_ONLY,
} from "./compiler/own-modules.ts";
import type { Additions } from "./compiler/transform.ts";
import type { Archive } from "./compiler/versions/archive.ts";
import { VERSIONS } from "./compiler/versions/link.ts";
import { AppBundles, BUNDLE_PREFIX, type Bundles, TestBundles } from "./compiler/vite/bundles.ts";
import { noteConfigured } from "./compiler/vite/other-plugins.ts";

/** These import their routes in ways that cannot be followed, so the whole app is searched for workflows. */
const FRAMEWORK_PLUGIN = /^(react-router|tanstack-(\w+-)?start|astro|vinext)\b/;
const VIRTUAL = new RegExp(`^(${BUNDLE_PREFIX}|${VERSIONS})`);
type Sourcemap = BuildEnvironmentOptions["sourcemap"];

const EMPTY = "\0perdure:empty";

/** The file that a module id names, if that is a script which the compiler should see. */
function scriptOf(id: string, cacheDir: string): string | undefined {
  const file = id.replace(/\?v=\w+$/, "");
  return path.isAbsolute(file) && SCRIPT_EXTENSION.test(file) && !isInside(cacheDir, file)
    ? path.normalize(file)
    : undefined;
}

/** The hooks that plan, serve and refresh each environment's workflow bundles. */
function bundleHooks(
  bundlesOf: (environment: Environment) => Bundles,
): Pick<Plugin, "resolveId" | "load" | "hotUpdate"> {
  return {
    resolveId: {
      filter: { id: [OWN_SPECIFIER, CORE_SPECIFIER, SERVER_ONLY, VIRTUAL] },
      async handler(specifier, importer) {
        // Rolldown leaves an id that begins with "\0" out of its source maps.
        if (VIRTUAL.test(specifier)) return this.environment.mode === "build" ? specifier : `\0${specifier}`;
        if (CORE_SPECIFIER.test(specifier) && !meansSdkCore((await this.resolve(specifier, importer))?.id)) return null;
        // Vite adds a query to installed files. Without it, a module that is also imported by path would load twice.
        return SERVER_ONLY.test(specifier) ? EMPTY : this.resolve(resolveOwnModule(specifier), importer);
      },
    },
    async load(id) {
      if (id === EMPTY) return "export {};";
      const specifier = id.replace("\0", "");
      if (specifier.startsWith(VERSIONS)) {
        const keep = (): Promise<Archive | undefined> => keptFromEnvironment(this.environment.config.root);
        const code = (await bundlesOf(this.environment).loadVersions(specifier, this, keep)) ?? "";
        return { ...withMapApart(code, specifier), moduleSideEffects: true };
      }
      if (!specifier.startsWith(BUNDLE_PREFIX)) return undefined;
      const bundle = await bundlesOf(this.environment).load(specifier.slice(BUNDLE_PREFIX.length), this);
      return bundle ? { code: bundle.code, map: bundle.map.toString(), moduleSideEffects: true } : "export {};";
    },
    async hotUpdate({ file, modules }) {
      if (!SCRIPT_EXTENSION.test(file) && !file.endsWith(".json")) return undefined;
      const stale = await bundlesOf(this.environment).stale(this as never);
      return [...new Set([...modules, ...stale.flatMap((id) => this.environment.moduleGraph.getModuleById(id) ?? [])])];
    },
  };
}

/** Line tables are made from source maps, so those are made even where the app wants none. */
function lineTableHooks(
  bundlesOf: (environment: Environment) => Bundles,
): Pick<Plugin, "generateBundle"> & { sourcemapFor(name: string, wanted: Sourcemap): Sourcemap } {
  const unwanted = new Set<string>();
  return {
    sourcemapFor(name, wanted) {
      if (!wanted) unwanted.add(name);
      return wanted || "hidden";
    },
    generateBundle: {
      order: "post",
      async handler({ dir = "." }, bundle) {
        const { name, config } = this.environment;
        const traced = await bundlesOf(this.environment).versionedSources();
        addLineTables(bundle, path.resolve(config.root, dir), { root: config.root, traced });
        if (unwanted.has(name)) removeSourceMaps(bundle);
      },
    },
  };
}

/** Compiles "use workflow" and "use step", for @cloudflare/vite-plugin and @cloudflare/vitest-plugin. */
export function perdure(): Plugin {
  let compiler: AppCompiler;
  let cacheDir: string;
  let isVitest: boolean;
  let folders: string[];
  const bundles = new Map<Environment, Bundles>();
  const bundlesOf = (environment: Environment): Bundles =>
    getOrCreate(bundles, environment, () =>
      isVitest ? new TestBundles(environment) : new AppBundles(environment, folders),
    );

  const { sourcemapFor, generateBundle } = lineTableHooks(bundlesOf);

  function compile(code: string, id: string, additions?: Additions): Rolldown.TransformResult {
    const file = scriptOf(id, cacheDir);
    const result = file && compiler.compile(code, file, additions);
    // A file registers what it defines as it loads, whatever the app's manifest says about side effects.
    return result
      ? { code: result.code, map: result.map.toString(), moduleSideEffects: !isInstalled(id) || null }
      : undefined;
  }

  return {
    name: "perdure",
    enforce: "pre",
    config: ({ plugins }) => noteConfigured(plugins),
    // Code that the app shares with the browser must not come to import the runtime there.
    applyToEnvironment: ({ config }) => config.consumer === "server",
    configEnvironment(name, { consumer, build }) {
      const exclude = [...OWN_PACKAGES, "@workflow/core", "server-only"];
      // The browser's scan for dependencies reads server routes too, and would give up on what it cannot resolve.
      if (name === "client" || consumer === "client") return { optimizeDeps: { exclude } };
      // Dependencies are compiled as they are pre-bundled, while their paths are still known, and the runtime stays
      // out of those bundles so that there is one copy of it. A new version in the name empties Vite's cache.
      const plugin = {
        name: `perdure@${manifest.version}`,
        transform: (code: string, id: string) => compile(code, id),
      };
      return {
        optimizeDeps: { exclude, rolldownOptions: { plugins: [plugin] } },
        build: { sourcemap: sourcemapFor(name, build?.sourcemap), rolldownOptions: { output: { keepNames: true } } },
      };
    },
    configResolved(config) {
      compiler = new AppCompiler(config.root);
      cacheDir = config.cacheDir;
      isVitest = config.plugins.some(({ name }) => name.startsWith("vitest"));
      folders = config.plugins.some(({ name }) => FRAMEWORK_PLUGIN.test(name)) ? [config.root] : [];
    },
    ...bundleHooks(bundlesOf),
    async transform(code, id) {
      const file = scriptOf(id, cacheDir);
      const isAppFile = file && !isInstalled(file) && !isOwnFile(file) && existsSync(file);
      return compile(
        code,
        id,
        isAppFile ? await bundlesOf(this.environment).additionsFor(file, code, this) : undefined,
      );
    },
    // Otherwise only the client's environment hears of changes, and this plugin is not in it.
    perEnvironmentWatchChangeDuringDev: true,
    watchChange(file) {
      compiler.forget(path.normalize(file));
      for (const each of bundles.values()) each.forget(path.normalize(file));
    },
    async buildEnd(error) {
      const isFrameworkBuild = folders.length > 0 && this.environment.mode === "build";
      if (isFrameworkBuild && !error) await bundles.get(this.environment)?.checkComplete(this);
    },
    generateBundle,
    banner({ isEntry }) {
      if (!isEntry) return "";
      const sources = [...this.getModuleIds()].map((id) => this.getModuleInfo(id)?.code ?? "");
      return buildIdStatement(buildIdOf(sources.sort().join("\n")));
    },
  };
}

export default perdure;
