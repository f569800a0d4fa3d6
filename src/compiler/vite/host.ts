// Lets esbuild, which makes the workflow bundle, resolve and load the app's files as Vite does.
import path from "node:path";
import type { Plugin } from "esbuild";
import type { Environment, Rolldown } from "vite";
import { type HostOptions, isCode, isInstalled } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { SCRIPT_EXTENSION } from "../origin.ts";
import { languageOf } from "../source-module.ts";
import { COMMON_OPTIONS, definesUnderGlobals } from "../target.ts";

const NATIVE = Symbol("native");

export type Resolve = (specifier: string, importer: string) => Promise<{ id: string; external?: unknown } | null>;

export function resolverOf(environment: Environment, context: Rolldown.PluginContext): Resolve {
  if (environment.mode !== "dev") return (specifier, importer) => context.resolve(specifier, importer);
  // As for Vite's own scanner, a package then resolves to its files and not to its pre-bundled form.
  const options = { scan: true } as Parameters<typeof environment.pluginContainer.resolveId>[2];
  return (specifier, importer) => environment.pluginContainer.resolveId(specifier, importer, options);
}

function resolveLikeVite(resolve: Resolve): Plugin {
  return {
    name: "vite",
    setup(build) {
      build.onResolve(
        { filter: /./, namespace: "file" },
        async ({ path: specifier, importer, resolveDir, kind, pluginData }) => {
          if (pluginData === NATIVE || isInstalled(importer) || !path.isAbsolute(importer)) return undefined;
          if (/^vitest(\/|$)/.test(specifier)) return { external: true };
          const [found, native] = await Promise.all([
            resolve(specifier, importer).catch(() => null),
            build.resolve(specifier, { importer, resolveDir, kind, pluginData: NATIVE }),
          ]);
          if (!found) return native.path || specifier.startsWith(".") ? undefined : { external: true };
          const file = path.normalize(found.id.replace(/\?v=\w+$/, ""));
          if (found.external || !path.isAbsolute(file) || !isCode(file)) return { external: true };
          // What esbuild finds by itself keeps its tsconfig and its package's settings.
          return file === native.path ? undefined : { path: file };
        },
      );
    },
  };
}

type Load = (file: string) => Promise<SourceFile>;

function loadLikeVite(load: Load): Plugin {
  return {
    name: "vite-plugins",
    setup(build) {
      build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, async ({ path }) => {
        const { text, inApp } = await load(path);
        return inApp && { contents: text, loader: languageOf(path) };
      });
    },
  };
}

export function hostOptions(environment: Environment, context: Rolldown.PluginContext, load: Load): HostOptions {
  const { root, resolve, define, isProduction } = environment.config;
  const mode = isProduction ? "production" : "development";
  return {
    ...COMMON_OPTIONS,
    absWorkingDir: root,
    platform: "browser",
    conditions: resolve.conditions.map((condition) => (condition === "development|production" ? mode : condition)),
    // Left for Vite to replace.
    define: { ...definesUnderGlobals(define), "process.env.NODE_ENV": "process.env.NODE_ENV" },
    plugins: [resolveLikeVite(resolverOf(environment, context)), loadLikeVite(load)],
  };
}
