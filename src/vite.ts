import type { Plugin } from "vite";
import { AppCompiler } from "./compiler/app-compiler.ts";
import { SCRIPT_EXTENSION } from "./compiler/origin.ts";
import { OWN_SPECIFIER, resolveOwnModule } from "./compiler/own-modules.ts";

/** Compiles "use workflow" and "use step", for @cloudflare/vite-plugin and @cloudflare/vitest-plugin. */
export function perdure(): Plugin {
  let compiler: AppCompiler;
  return {
    name: "perdure",
    enforce: "pre",
    configResolved({ root }) {
      compiler = new AppCompiler(root);
    },
    resolveId: { filter: { id: OWN_SPECIFIER }, handler: resolveOwnModule },
    transform(code, id) {
      const [file = id] = id.split("?");
      if (id.startsWith("\0") || !SCRIPT_EXTENSION.test(file)) return undefined;
      const result = compiler.compile(code, file);
      return result && { code: result.code, map: result.map.toString() };
    },
    watchChange(file) {
      compiler.forget(file);
    },
  };
}

export default perdure;
