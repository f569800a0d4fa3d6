import { readFile } from "node:fs/promises";
import type { OnLoadResult, PartialMessage, Plugin } from "esbuild";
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
      build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, ({ path }) => load(compiler, path));
    },
  };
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
