// Finds which files import which, by having esbuild bundle them and keeping only its account of the imports.
import { isBuiltin } from "node:module";
import path from "node:path";
import * as esbuild from "esbuild";
import { SCRIPT_EXTENSION } from "../origin.ts";
import { isOwnFile, OWN_SPECIFIER, SERVER_ONLY } from "../own-modules.ts";

export interface Edge {
  specifier: string;
  /** Absent unless it leads to code or JSON on disk. */
  file?: string;
  isLazy: boolean;
}

export interface ScannedFile {
  edges: Edge[];
  isCommonJs: boolean;
  /** Why the file cannot be bundled, in which case its imports are unknown. */
  problem?: string;
}

/** How the app's own bundler resolves and loads files. */
export type HostOptions = esbuild.BuildOptions & { absWorkingDir: string };

const PLATFORM_MODULE = /^(node|cloudflare|workerd):/;
/** Stands in for a file that is not read. No name that is imported from it is an error. */
const ANY_EXPORTS = 'export * from "node:any"; export default 0;';

/** The full name of one of the platform's modules, and nothing for any other specifier. */
export function platformModule(specifier: string): string | undefined {
  if (PLATFORM_MODULE.test(specifier)) return specifier;
  return isBuiltin(specifier) ? `node:${specifier}` : undefined;
}

export const isInstalled = (file: string): boolean => /(^|[\\/])node_modules[\\/]/.test(file);
export const isCode = (file: string): boolean => SCRIPT_EXTENSION.test(file) || file.endsWith(".json");

function boundary(isRead: (file: string) => boolean): esbuild.Plugin {
  return {
    name: "perdure-scan",
    setup(build) {
      build.onResolve({ filter: /^[^./]/ }, ({ path }) =>
        platformModule(path) || OWN_SPECIFIER.test(path) || SERVER_ONLY.test(path) ? { external: true } : undefined,
      );
      build.onLoad({ filter: /./, namespace: "file" }, ({ path }) =>
        isRead(path) ? undefined : { contents: ANY_EXPORTS, loader: "js" },
      );
    },
  };
}

function filesIn({ inputs }: esbuild.Metafile, root: string): [string, ScannedFile][] {
  const fileOf = (input: string): string | undefined =>
    isCode(input) && !/^[\w()-]{2,}:/.test(input) ? path.resolve(root, input) : undefined;
  return Object.entries(inputs).flatMap(([input, { imports, format }]): [string, ScannedFile][] => {
    const file = fileOf(input);
    const edges = imports.map(({ path, original, external, kind }) => ({
      specifier: original ?? path,
      file: external ? undefined : fileOf(path),
      // Packages call `require` as they load, and an app may do so in a handler.
      isLazy: kind === "dynamic-import" || (kind === "require-call" && !isInstalled(input)),
    }));
    return file ? [[file, { edges, isCommonJs: format === "cjs" }]] : [];
  });
}

/** Follows imports for as long as they lead to files that `isWanted`. One that has a mistake does not stop the rest. */
export async function scan(
  entries: string[],
  isWanted: (file: string) => boolean,
  host: HostOptions,
): Promise<Map<string, ScannedFile>> {
  const root = host.absWorkingDir;
  const broken = new Map<string, ScannedFile>();
  const isRead = (file: string): boolean =>
    SCRIPT_EXTENSION.test(file) && isWanted(file) && !isOwnFile(file) && !broken.has(file);
  const contents = entries.map((file) => `import ${JSON.stringify(file)};`).join("\n");
  for (;;) {
    const plugins = [boundary(isRead), ...(host.plugins ?? [])];
    const options = { stdin: { contents, resolveDir: root }, plugins, sourcemap: false, write: false };
    try {
      const { metafile } = await esbuild.build({ ...host, ...options, metafile: true });
      return new Map([...filesIn(metafile, root).filter(([file]) => isRead(file)), ...broken]);
    } catch (failure) {
      const known = broken.size;
      for (const { location, text } of (failure as Partial<esbuild.BuildFailure>).errors ?? []) {
        const file = path.resolve(root, location?.file ?? "");
        if (isRead(file)) broken.set(file, { edges: [], isCommonJs: false, problem: text });
      }
      if (broken.size === known) throw failure;
    }
  }
}
