// Has esbuild put workflow code together, to measure a library or to make the bundle itself.
import path from "node:path";
import * as esbuild from "esbuild";
import { type HostOptions, platformModule } from "../graph/scan.ts";
import type { SourceFiles } from "../graph/source-file.ts";
import { relativePath, SCRIPT_EXTENSION } from "../origin.ts";
import { CORE_SPECIFIER, OWN_SPECIFIER, SERVER_ONLY } from "../own-modules.ts";
import { languageOf } from "../source-module.ts";
import { isAdapted, REALM } from "./imports-module.ts";
import { compileLibraryFile } from "./workflow-module.ts";

/** The modules of Perdure and of the platform that libraries import, which the bundle's module imports for them. */
export const EXTERNALS = "__perdureExternals";

const NAMESPACE = "workflow-bundle";
const HELPERS = `export const { defineStep, defineNestedStep, defineWorkflow, registerClass } = ${REALM};`;

export class BundleSources {
  /** By specifier, for modules that exist only here, or by path. */
  readonly modules = new Map<string, string>([["perdure/internal", HELPERS]]);
  readonly externals = new Set<string>();
  readonly #files: SourceFiles;

  constructor(files: SourceFiles) {
    this.#files = files;
  }

  /** Adds a module that exists only here, and gives its specifier. */
  add(name: string, code: string): string {
    const specifier = `${NAMESPACE}/${name}`;
    this.modules.set(specifier, code);
    return specifier;
  }

  build(entry: string, host: HostOptions, options: esbuild.BuildOptions): Promise<esbuild.BuildResult> {
    const root = host.absWorkingDir;
    return esbuild.build({
      ...host,
      stdin: { contents: entry, resolveDir: root, sourcefile: NAMESPACE },
      outfile: path.join(root, "workflows.js"),
      plugins: [{ name: NAMESPACE, setup: (build) => this.#setUp(build, root) }, ...(host.plugins ?? [])],
      legalComments: "none",
      // Modules are evaluated on demand, in the middle of synchronous code.
      supported: { ...host.supported, "top-level-await": false },
      write: false,
      ...options,
    });
  }

  #setUp(build: esbuild.PluginBuild, root: string): void {
    build.onResolve({ filter: /^[^./]/ }, ({ path: specifier, importer }) => {
      const own =
        this.modules.has(specifier) && !path.isAbsolute(specifier)
          ? specifier
          : this.#external(specifier, relativePath(root, importer));
      return own === undefined ? undefined : { path: own, namespace: NAMESPACE };
    });
    build.onLoad({ filter: /./, namespace: NAMESPACE }, ({ path }) => ({
      contents: this.modules.get(path),
      resolveDir: root,
    }));
    build.onLoad({ filter: SCRIPT_EXTENSION, namespace: "file" }, ({ path }) => {
      const file = this.#files.get(path);
      const contents =
        this.modules.get(path) ?? (file.found.definitions.length > 0 ? compileLibraryFile(file) : undefined);
      return contents === undefined ? undefined : { contents, loader: languageOf(path) };
    });
  }

  #external(given: string, importer: string): string | undefined {
    if (SERVER_ONLY.test(given)) return this.add(given, "");
    const isOwn = OWN_SPECIFIER.test(given) || CORE_SPECIFIER.test(given);
    const specifier = isOwn ? given : platformModule(given);
    if (specifier === undefined) return undefined;
    this.externals.add(specifier);
    const module = `${EXTERNALS}[${JSON.stringify(specifier)}]`;
    if (!isOwn && !isAdapted(specifier)) return this.add(specifier, `module.exports = ${module};`);
    const where = [specifier, "*", importer].map((text) => JSON.stringify(text)).join(", ");
    return this.add(`${importer}/${specifier}`, `module.exports = ${REALM}.adapt(${module}, ${where});`);
  }
}
