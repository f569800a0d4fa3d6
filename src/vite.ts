import path from "node:path";
import type { Plugin, Rolldown } from "vite";
import { AppCompiler } from "./compiler/app-compiler.ts";
import { buildIdOf, buildIdStatement } from "./compiler/build-id.ts";
import { isInside, SCRIPT_EXTENSION } from "./compiler/origin.ts";
import { manifest, OWN_PACKAGES, OWN_SPECIFIER, resolveOwnModule } from "./compiler/own-modules.ts";

/** Compiles "use workflow" and "use step", for @cloudflare/vite-plugin and @cloudflare/vitest-plugin. */
export function perdure(): Plugin {
  let compiler: AppCompiler;
  let cacheDir: string;

  function transform(code: string, id: string): Rolldown.TransformResult {
    const file = id.replace(/\?v=\w+$/, "");
    if (!path.isAbsolute(file) || !SCRIPT_EXTENSION.test(file) || isInside(cacheDir, file)) return undefined;
    const result = compiler.compile(code, file);
    return result && { code: result.code, map: result.map.toString() };
  }

  return {
    name: "perdure",
    enforce: "pre",
    // Code that the app shares with the browser must not come to import the runtime there.
    applyToEnvironment: ({ config }) => config.consumer === "server",
    configEnvironment(name, { consumer }) {
      if (name === "client" || consumer === "client") return undefined;
      return {
        // Dependencies are compiled as they are pre-bundled, while their paths are still known, and the runtime stays
        // out of those bundles so that there is one copy of it. A new version in the name empties Vite's cache.
        optimizeDeps: {
          exclude: OWN_PACKAGES,
          rolldownOptions: { plugins: [{ name: `perdure@${manifest.version}`, transform }] },
        },
        build: { rolldownOptions: { output: { keepNames: true } } },
      };
    },
    configResolved(config) {
      compiler = new AppCompiler(config.root);
      cacheDir = config.cacheDir;
    },
    resolveId: {
      filter: { id: OWN_SPECIFIER },
      // Vite adds a query to installed files. Without it, a module that is also imported by path would load twice.
      handler(specifier, importer) {
        return this.resolve(resolveOwnModule(specifier), importer);
      },
    },
    transform,
    watchChange(file) {
      compiler.forget(file);
    },
    banner({ isEntry }) {
      if (!isEntry) return "";
      const sources = [...this.getModuleIds()].map((id) => this.getModuleInfo(id)?.code ?? "");
      return buildIdStatement(buildIdOf(sources.sort().join("\n")));
    },
  };
}

export default perdure;
