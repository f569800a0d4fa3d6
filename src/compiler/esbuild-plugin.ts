import { existsSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import type { OnLoadResult, PartialMessage, Plugin, PluginBuild } from "esbuild";
import type { AppCompiler } from "./app-compiler.ts";
import { CompileError } from "./compile-error.ts";
import { SCRIPT_EXTENSION } from "./origin.ts";
import { OWN_SPECIFIER, resolveOwnModule } from "./own-modules.ts";
import { languageOf } from "./source-module.ts";

export function esbuildPlugin(compiler: AppCompiler): Plugin {
  return {
    name: "perdure",
    setup(build) {
      build.onResolve({ filter: OWN_SPECIFIER }, ({ path }) => {
        try {
          return { path: resolveOwnModule(path) };
        } catch (error) {
          return { errors: [{ text: (error as Error).message }] };
        }
      });
      if (deniesSideEffects(build.initialOptions.absWorkingDir ?? ".")) keepAppModules(build);
      build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, ({ path }) => load(compiler, path));
    },
  };
}

function deniesSideEffects(root: string): boolean {
  const manifest = join(root, "package.json");
  return existsSync(manifest) && /"sideEffects"\s*:\s*false/.test(readFileSync(manifest, "utf8"));
}

/** A workflow registers when its module loads, so `import "./order"` must stay whatever the app's manifest says. */
function keepAppModules(build: PluginBuild): void {
  const again = Symbol();
  build.onResolve({ filter: /./ }, async ({ path, pluginData, importer, resolveDir, kind }) => {
    if (pluginData === again || kind !== "import-statement" || importer.includes("node_modules")) return undefined;
    const resolved = await build.resolve(path, { importer, resolveDir, kind, pluginData: again });
    const isAppModule = SCRIPT_EXTENSION.test(resolved.path) && !resolved.path.includes("node_modules");
    return isAppModule && !resolved.external ? { path: resolved.path, sideEffects: true } : undefined;
  });
}

async function load(compiler: AppCompiler, file: string): Promise<OnLoadResult | undefined> {
  try {
    const result = compiler.compile(await readFile(file, "utf8"), file);
    if (!result) return undefined;
    return { contents: `${result.code}\n//# sourceMappingURL=${result.map.toUrl()}`, loader: languageOf(file) };
  } catch (error) {
    if (error instanceof CompileError) return { errors: [toMessage(error)] };
    throw error;
  }
}

function toMessage({ position, problem, fix }: CompileError): PartialMessage {
  // esbuild counts columns in bytes.
  const column = Buffer.byteLength(position.lineText.slice(0, position.column));
  return { text: `${problem} ${fix}`, location: { ...position, column } };
}
