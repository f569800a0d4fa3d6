// The packages that a version uses are stored apart from it, so that versions share them.
import path from "node:path";
import * as esbuild from "esbuild";
import type { AppGraph } from "../graph/app-graph.ts";
import { type HostOptions, isInstalled } from "../graph/scan.ts";
import { relativePath } from "../origin.ts";
import { INTERFACE, type PackageEntry, type PackagesPiece, type Piece, SPECIFIERS } from "./archive.ts";
import { PieceBuilder } from "./piece-builder.ts";
import type { SetUps } from "./set-ups.ts";

const quote = JSON.stringify;

/** Files that lead to the same package go together, or `instanceof` would meet two of it. */
export function groupPackages(graph: AppGraph, files: Iterable<string>): string[][] {
  let groups: { files: string[]; libraries: Set<string> }[] = [];
  for (const file of files) {
    const reached = [file, ...graph.closureOf([file])].filter(isInstalled).map((each) => graph.libraryOf(each));
    const related = groups.filter(({ libraries }) => reached.some((name) => libraries.has(name)));
    const joined = {
      files: [file, ...related.flatMap((group) => group.files)].sort(),
      libraries: new Set([...reached, ...related.flatMap((group) => [...group.libraries])]),
    };
    groups = [...groups.filter((group) => !related.includes(group)), joined];
  }
  return groups.map((group) => group.files);
}

async function exportsOf(file: string, host: HostOptions): Promise<string[]> {
  const { metafile } = await esbuild.build({
    ...host,
    entryPoints: [file],
    outdir: host.absWorkingDir,
    external: ["perdure*", "workflow*", "@workflow/*", "node:*", "cloudflare:*"],
    sourcemap: false,
    metafile: true,
    write: false,
  });
  return Object.values(metafile.outputs).flatMap((output) => output.exports);
}

export async function entryFor(
  graph: AppGraph,
  host: HostOptions,
  [file, wanted]: [string, Set<string>],
): Promise<PackageEntry> {
  const isCommonJs = graph.isCommonJs(file);
  const names = isCommonJs ? ["*"] : wanted.has("*") ? await exportsOf(file, host) : [...wanted];
  return { file: relativePath(host.absWorkingDir, file), names: names.sort(), isCommonJs };
}

/** The module that a piece is the bundle of. With the same packages installed, it serves in the piece's place. */
export function sourceOf(entries: PackageEntry[], root: string): string {
  const lines = entries.map(({ file, names, isCommonJs }, at) => {
    const from = quote(path.resolve(root, file));
    if (isCommonJs) return `const whole${at} = require(${from}); export { whole${at} as "${at} *" };`;
    const exported = names.map((name) => `${quote(name)} as ${quote(`${at} ${name}`)}`);
    return names.length > 0 ? `export { ${exported.join(", ")} } from ${from};` : `import ${from};`;
  });
  return lines.join("\n");
}

/** As CommonJS, so that its exports are read from the instance each time, and follow those that are reassigned. */
export const instanceModule = (hash: string): string =>
  `import { instance } from ${quote(SPECIFIERS.piece + hash)}; module.exports = instance;`;

/** What the app's code imports in place of the entry's file. `unused` are names that it imports to no purpose. */
export function standInFor(
  { names, isCommonJs }: PackageEntry,
  at: number,
  instance: string,
  unused: string[],
): string {
  const from = quote(instance);
  if (isCommonJs) return `import { "${at} *" as whole } from ${from}; module.exports = whole;`;
  const exported = names.map((name) => `${quote(`${at} ${name}`)} as ${quote(name)}`);
  return `export { ${exported.join(", ")} } from ${from}; ${placeholders(unused.filter((name) => !names.includes(name)))}`;
}

export const placeholders = (names: string[]): string =>
  `var nothing; export { ${names.map((name) => `nothing as ${quote(name)}`).join(", ")} };`;

/** Gives the piece first, and then the files that it imports. The same packages always give the same piece. */
export async function buildPackages(
  entries: PackageEntry[],
  setUps: SetUps | undefined,
  graph: AppGraph,
  host: HostOptions,
): Promise<[PackagesPiece, ...Piece[]]> {
  const builder = new PieceBuilder(graph.files, host);
  const define = { ...host.define, "process.env.NODE_ENV": quote("production") };
  const { code } = await builder.build(sourceOf(entries, host.absWorkingDir), { minify: true, define });
  return [
    { kind: "packages", interface: INTERFACE, code, entries, setUps: setUps?.description },
    ...builder.files.values(),
  ];
}
