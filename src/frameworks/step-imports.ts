// Gives steps the imports that the framework's bundler gives to routes, and refuses those that cannot work.
import { readFileSync } from "node:fs";
import path from "node:path";
import type { Metafile, OnResolveArgs, OnResolveResult, PartialMessage, Plugin, PluginBuild } from "esbuild";
import type { Conventions } from "../compiler/build.ts";
import { positionAt } from "../compiler/compile-error.ts";
import { toMessage } from "../compiler/esbuild-plugin.ts";
import { isInstalled } from "../compiler/graph/scan.ts";
import { relativePath, SCRIPT_EXTENSION } from "../compiler/origin.ts";
import { isOwnFile } from "../compiler/own-modules.ts";
import { languageOf } from "../compiler/source-module.ts";
import { RESOLVING } from "../compiler/wrangler-plugin.ts";
import type { Alias, App, StepImports } from "./app.ts";

const MADE_UP = "framework";
const RAW = "raw-text";
const REFUSED = "perdure-refused:";
const ALIASED = Symbol("aliased");
const NEEDS_BUNDLER =
  /\.(svelte|vue|astro|mdx|css|scss|sass|less|png|jpe?g|gif|webp|avif|svg)$|\?(url|inline|worker)\b/;

const isAppFile = (file: string): boolean => path.isAbsolute(file) && !isInstalled(file) && !isOwnFile(file);

function applyAlias(specifier: string, { find, replacement }: Alias): string | undefined {
  const matches = typeof find === "string" ? `${specifier}/`.startsWith(`${find}/`) : find.test(specifier);
  return matches ? specifier.replace(find, replacement) : undefined;
}

function resolver(build: PluginBuild, { aliases = [], modules = {}, requestOnly }: StepImports) {
  return async (args: OnResolveArgs): Promise<OnResolveResult | undefined> => {
    const { path: specifier, importer, resolveDir, kind } = args;
    if (args.pluginData === ALIASED || args.pluginData === RESOLVING || kind === "entry-point") return undefined;
    if (Object.hasOwn(modules, specifier)) return { path: specifier, namespace: MADE_UP };
    if (isAppFile(importer) && (requestOnly?.test(specifier) || NEEDS_BUNDLER.test(specifier))) {
      // A helper that routes and steps share may import one for the routes' sake, so it is an error only if it stays.
      return { path: REFUSED + JSON.stringify([specifier, importer]), external: true, sideEffects: false };
    }
    const bare = specifier.replace(/\?raw$/, "");
    const aliased = aliases.map((alias) => applyAlias(bare, alias)).find(Boolean);
    if (!aliased && bare === specifier) return undefined;
    const isRaw = bare !== specifier;
    const found = await build.resolve(aliased ?? bare, {
      importer,
      resolveDir,
      kind,
      pluginData: isRaw ? RESOLVING : ALIASED,
    });
    return isRaw && found.path ? { path: found.path, namespace: RAW } : found;
  };
}

function refusalsIn({ outputs }: Metafile, root: string): PartialMessage[] {
  const kept = Object.values(outputs).flatMap(({ imports }) => imports.map((each) => each.path));
  return [...new Set(kept.filter((name) => name.startsWith(REFUSED)))].map((name) => {
    const [specifier, importer]: [string, string] = JSON.parse(name.slice(REFUSED.length));
    const code = readFileSync(importer, "utf8");
    const position = positionAt(
      relativePath(root, importer),
      code,
      Math.max(0, code.indexOf(specifier.replace(/^\w+:/, ""))),
    );
    const why = NEEDS_BUNDLER.test(specifier)
      ? "only the framework's bundler can load it"
      : "it needs the framework's own server";
    return toMessage({
      position,
      problem: `Workflows and steps cannot use "${specifier}", as ${why}.`,
      fix: "Use it in a route, and pass the result to the workflow or have a step call that route. If only routes use it, move that code to a file that no workflow or step is in or imports.",
    });
  });
}

export function conventionsOf({ root, isDev }: App, imports: StepImports): Conventions {
  const { preprocess, modules = {} } = imports;
  const read = (file: string): string => {
    const code = readFileSync(file, "utf8");
    return preprocess && isAppFile(file) && SCRIPT_EXTENSION.test(file) ? preprocess(code, file) : code;
  };
  const plugin: Plugin = {
    name: "framework",
    setup(build) {
      build.onResolve({ filter: /./ }, resolver(build, imports));
      build.onLoad({ filter: /./, namespace: MADE_UP }, (args) => ({ contents: modules[args.path], resolveDir: root }));
      build.onLoad({ filter: /./, namespace: RAW }, (args) => ({ contents: readFileSync(args.path), loader: "text" }));
      build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, (args) =>
        preprocess && isAppFile(args.path) ? { contents: read(args.path), loader: languageOf(args.path) } : undefined,
      );
      // The compiler also bundles to learn what imports what, and those builds have no entry point.
      if (build.initialOptions.entryPoints)
        build.onEnd(({ metafile }) => ({ errors: metafile && refusalsIn(metafile, root) }));
    },
  };
  const mode = JSON.stringify(isDev ? "development" : "production");
  return { plugins: [plugin], read, define: { "process.env.NODE_ENV": mode, ...imports.define } };
}
