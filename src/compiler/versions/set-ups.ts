// How the app configures its packages. Versions may share an instance of a package only if they do that alike.
import type { Analysis } from "../bundle/planner.ts";
import { reachable } from "../collections.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import { type Links, libraryIn, type Site, type Use } from "../graph/links.ts";
import { isInstalled } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { relativePath } from "../origin.ts";
import { callOf, onlyReads } from "../roles.ts";
import { callsOn, onlyBuildsValues } from "../sharing/package-calls.ts";
import { writeMadeBy } from "../sharing/package-writes.ts";
import type { Units } from "../sharing/partition.ts";
import { Shapes } from "../sharing/shapes.ts";
import { isClass } from "../syntax.ts";
import { loadersOf } from "./loaders.ts";

export interface SetUps {
  statements: Unit[];
  /** Differs whenever what they do may. */
  description: string[];
}

/** A library's files and all that they import, up to and including any of the app's own modules. */
export const reachOf = (graph: AppGraph, paths: string[]): Set<string> =>
  reachable(paths, (path) => (graph.isModule(path) ? [] : graph.edgesOf(path).flatMap(({ file }) => file ?? [])));

/** The statements of the app that configure a library as their modules load. */
export function setUpsOf(analysis: Analysis, library: string): Units {
  const { links, partition } = analysis;
  const units = loadersOf(analysis, partition.writesTo(library));
  for (const call of links.usesOfLibrary(library).flatMap((use) => callsOn(links, use))) {
    const loaders = [...loadersOf(analysis, [call])].filter(
      ([unit, file]) => !units.has(unit) && !isWorker(links.graph, unit, file),
    );
    if (loaders.length > 0 && writeMadeBy(links.graph, call)) for (const loader of loaders) units.set(...loader);
  }
  return units;
}

/** What wraps the Worker's handlers would bring every route with it. */
const isWorker = (graph: AppGraph, { statement }: Unit, { path }: SourceFile): boolean =>
  statement.type === "ExportDefaultDeclaration" && graph.allImportersOf((each) => each === path).length === 0;

/** The places that may run a package's code. Extending one of its classes runs none, but using the subclass may. */
function runningPlacesOf(links: Links, { file, value }: Use): Site[] {
  const { source } = file;
  const parent = source.parentOf(source.withWrappers(value));
  if (onlyReads(parent)) return [];
  const unit = file.top.unitOf(value);
  if (!isClass(parent) || parent !== unit?.node) return [{ file, node: value }];
  const accesses = links.variablesOf(file, unit).flatMap((variable) => links.accessesOf(variable));
  return accesses.filter(({ file: { source }, value }) => {
    const outer = source.parentOf(source.withWrappers(value));
    return callOf(source, value) || isClass(outer) || outer?.type === "MemberExpression";
  });
}

/** Whether any of these statements calls into the packages as it loads. What that does to them cannot be told for sure. */
export function mayWriteAtLoad(analysis: Analysis, files: string[], isStatement: (unit: Unit) => boolean): boolean {
  const { links } = analysis;
  const uses = [...librariesOf(links.graph, files)]
    .filter((name) => !onlyBuildsValues(name))
    .flatMap((name) => links.usesOfLibrary(name));
  return [
    ...loadersOf(
      analysis,
      uses.flatMap((use) => runningPlacesOf(links, use)),
    ).keys(),
  ].some(isStatement);
}

export const librariesOf = (graph: AppGraph, files: string[]): Set<string> =>
  new Set([...reachOf(graph, files)].map((path) => graph.libraryOf(path)).sort());

/** Whether the packages lead to none of the app's files, as they may by an alias. */
export const standApart = (graph: AppGraph, files: string[]): boolean =>
  [...reachOf(graph, files)].every((path) => !graph.has(path) || isInstalled(path));

/** The libraries' files that a module imports only for what they do as they load, as in `import "dayjs/locale/fr"`. */
export const bareImportsOf = (graph: AppGraph, file: SourceFile): string[] =>
  file.top.bareImports.flatMap((specifier) => {
    const target = graph.targetOf(file, specifier);
    return target.kind === "library" ? target.path : [];
  });

export const describeUnit = (unit: Unit, file: SourceFile): string =>
  `${file.origin.file}: ${file.source.textOf(unit.node)}`;

/** Gives nothing if an instance would hold something of one version's, such as a class, or get a value from elsewhere. */
export function sharedSetUpsOf(analysis: Analysis, files: string[]): SetUps | undefined {
  const { links, modules } = analysis;
  const { graph } = links;
  if (!standApart(graph, files)) return undefined;
  const libraries = librariesOf(graph, files);
  const units: Units = new Map([...libraries].flatMap((name) => [...setUpsOf(analysis, name)]));
  const statements = [...units.keys()];
  // Only a statement that declares nothing can be skipped when another version has run it.
  if (statements.some(({ names }) => names.length > 0)) return undefined;
  const shapes = new Shapes(links);
  for (const [unit, file] of units) {
    for (const source of links.usesIn(file, unit).flatMap((use) => links.expand(use.source))) {
      if (source.kind === "variable" && /^(constant|function)$/.test(shapes.ofSource(source).kind))
        for (const each of source.units) units.set(each, source.file);
      else if (source.kind !== "external") return undefined;
      else if (source.target.kind !== "platform" && !libraries.has(libraryIn(source)?.name ?? "")) return undefined;
    }
  }
  const imported = [...new Set(modules.flatMap((file) => bareImportsOf(graph, file)))]
    .filter((path) => [...reachOf(graph, [path])].some((each) => libraries.has(graph.libraryOf(each))))
    .map((path) => relativePath(graph.files.root, path));
  const inOrder = [...units].sort(([a, inA], [b, inB]) =>
    inA === inB ? a.node.start - b.node.start : inA.path < inB.path ? -1 : 1,
  );
  return { statements, description: [...imported.sort(), ...inOrder.map((each) => describeUnit(...each))] };
}
