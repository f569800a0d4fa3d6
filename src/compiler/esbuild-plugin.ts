import { existsSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { OnLoadResult, OnResolveResult, PartialMessage, Plugin, PluginBuild } from "esbuild";
import type { AppCompiler } from "./app-compiler.ts";
import type { Plan } from "./bundle/planner.ts";
import { CompileError, type Diagnostic } from "./compile-error.ts";
import { SCRIPT_EXTENSION } from "./origin.ts";
import { withInlineMap } from "./output.ts";
import { CORE_SPECIFIER, meansSdkCore, OWN_SPECIFIER, resolveOwnModule, SERVER_ONLY } from "./own-modules.ts";
import { languageOf } from "./source-module.ts";
import type { Additions } from "./transform.ts";

const BUNDLE = "perdure:workflows";

export function esbuildPlugin(compiler: AppCompiler, plan: Plan, entry: string): Plugin {
  const additionsFor = (file: string): Additions => ({
    prelude: file === entry && plan.bundle ? `import "${BUNDLE}"; ` : undefined,
    epilogue: plan.epilogues.get(file),
  });
  return {
    name: "perdure",
    setup(build) {
      const root = build.initialOptions.absWorkingDir ?? ".";
      build.onResolve({ filter: new RegExp(`^${BUNDLE}$`) }, () => ({ path: "workflows", namespace: "perdure" }));
      build.onResolve({ filter: SERVER_ONLY }, ({ path }) => ({ path, namespace: "perdure" }));
      build.onLoad({ filter: /./, namespace: "perdure" }, ({ path }) => ({
        contents: path === "workflows" && plan.bundle ? withInlineMap(plan.bundle) : "",
        resolveDir: root,
      }));
      build.onResolve({ filter: OWN_SPECIFIER }, ({ path }) => resolveOwn(path));
      if (deniesSideEffects(root)) keepAppModules(build);
      build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, ({ path }) =>
        load(compiler, path, additionsFor(path)),
      );
    },
  };
}

function resolveOwn(specifier: string): OnResolveResult {
  try {
    return { path: resolveOwnModule(specifier) };
  } catch (error) {
    return { errors: [{ text: (error as Error).message }] };
  }
}

export const sdkCorePlugin: Plugin = {
  name: "perdure-core",
  setup(build) {
    build.onResolve({ filter: CORE_SPECIFIER }, async ({ path, pluginData, importer, resolveDir, kind }) => {
      if (pluginData === CORE_SPECIFIER) return undefined;
      const found = await build.resolve(path, { importer, resolveDir, kind, pluginData: CORE_SPECIFIER });
      return meansSdkCore(found.path) ? resolveOwn(path) : undefined;
    });
  },
};

function deniesSideEffects(root: string): boolean {
  const manifest = join(root, "package.json");
  return existsSync(manifest) && /"sideEffects"\s*:\s*false/.test(readFileSync(manifest, "utf8"));
}

/** A workflow registers when its module loads, so `import "./order"` must stay whatever the app's manifest says. */
function keepAppModules(build: PluginBuild): void {
  const again = Symbol();
  build.onResolve({ filter: /./ }, async ({ path, pluginData, importer, resolveDir, kind }) => {
    if (pluginData || kind !== "import-statement" || importer.includes("node_modules")) return undefined;
    const resolved = await build.resolve(path, { importer, resolveDir, kind, pluginData: again });
    const isAppModule = SCRIPT_EXTENSION.test(resolved.path) && !resolved.path.includes("node_modules");
    return isAppModule && !resolved.external ? { path: resolved.path, sideEffects: true } : undefined;
  });
}

async function load(compiler: AppCompiler, file: string, additions: Additions): Promise<OnLoadResult | undefined> {
  try {
    const result = compiler.compile(await readFile(file, "utf8"), file, additions);
    if (!result) return undefined;
    return { contents: withInlineMap(result), loader: languageOf(file) };
  } catch (error) {
    if (error instanceof CompileError) return { errors: [toMessage(error)] };
    throw error;
  }
}

export function toMessage({ position, problem, fix }: Diagnostic): PartialMessage {
  // esbuild counts columns in bytes.
  const column = Buffer.byteLength(position.lineText.slice(0, position.column));
  return { text: `${problem} ${fix}`, location: { ...position, column } };
}
