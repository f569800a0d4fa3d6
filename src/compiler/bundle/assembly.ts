// Gathers the modules and libraries of one workflow bundle.
import type { Node } from "oxc-parser";
import { getOrCreate, groupBy } from "../collections.ts";
import type { Diagnostic } from "../compile-error.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import { type External, Links, libraryIn } from "../graph/links.ts";
import { importsLikeNode } from "../graph/manifest.ts";
import type { HostOptions } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { PackageSetUps } from "../sharing/package-set-ups.ts";
import { Partition } from "../sharing/partition.ts";
import { Cycles, evaluationOrder } from "./cycles.ts";
import { BundleSources } from "./esbuild-session.ts";
import { type Borrow, ImportsModule, REALM } from "./imports-module.ts";
import { lendingStatement } from "./lending.ts";
import { type Demand, type Libraries, reexports } from "./libraries.ts";
import { compileAppModule, MARKER } from "./workflow-module.ts";

const quote = JSON.stringify;

export class Assembly {
  readonly links: Links;
  readonly partition: Partition;
  readonly sources: BundleSources;
  readonly homes: Record<string, string> = {};
  readonly loaders = new Map<string, string>();
  /** By path, the statement by which each of the app's modules lends what the bundle needs of it. */
  readonly epilogues = new Map<string, string>();
  readonly warnings: Diagnostic[] = [];
  readonly #appFiles: SourceFile[];
  readonly #graph: AppGraph;
  readonly #workflowFiles: SourceFile[];
  readonly #demands = new Map<string, Demand>();
  #ownLibraries = new Map<string, string[]>();

  /** `appFiles` are all that the app loads, from its entries on. Any of them may set a library up. */
  constructor(graph: AppGraph, workflowFiles: SourceFile[], appFiles: SourceFile[]) {
    this.#appFiles = appFiles;
    this.#graph = graph;
    this.#workflowFiles = workflowFiles;
    this.links = new Links(graph);
    this.partition = new Partition(
      this.links,
      workflowFiles.filter(({ path }) => graph.isModule(path)),
      appFiles,
    );
    this.sources = new BundleSources(graph.files);
  }

  async assemble(libraries: Libraries, host: HostOptions): Promise<void> {
    // Linking once with no library of our own is what finds out which are wanted.
    this.#linkModules();
    for (const { path } of this.#workflowFiles) {
      if (!this.#graph.isModule(path) && !this.#graph.problemOf(path)) this.#demand(path, "*").hasWorkflows = true;
    }
    const extended = this.#extendedLibraries();
    const setUps = new PackageSetUps(this.links, this.#appFiles);
    const isSetUp = (name: string, files: string[]): boolean =>
      extended.has(name) || this.partition.isSetUp(name) || setUps.isSetUp(name, files);
    this.#ownLibraries = await libraries.choose(this.#demands, this.#graph, host, isSetUp);
    this.warnings.push(...setUps.warnings);
    const modules = this.#linkModules();
    const imported = new Map(modules.map(([{ path }, { imported }]) => [path, imported]));
    const cycles = new Cycles(imported, evaluationOrder(this.#graph, this.#appFiles));
    for (const [file, imports] of modules) this.#addModule(file, imports, cycles);
    for (const path of new Set([...this.#ownLibraries.values()].flat())) {
      const file = this.#graph.files.get(path);
      if (!path.endsWith(".json")) this.#addHome(file, () => true, reexports(path, ["*"]));
    }
  }

  /** The libraries that an import such as `import "dayjs/locale/fr"` may change. */
  #extendedLibraries(): Set<string> {
    const graph = this.#graph;
    const imported = this.#appFiles
      .filter(({ path, text }) => /\bimport\s*["']/.test(text) && graph.isModule(path))
      .flatMap((file) => file.top.bareImports.map((specifier) => graph.targetOf(file, specifier)))
      .flatMap((target) => (target.kind === "library" ? [target.path] : []));
    const names = [...graph.closureOf(imported)].map((path) => graph.libraryOf(path));
    return new Set(names.filter((name) => !this.#demands.get(name)?.hasWorkflows));
  }

  #demand(path: string, name: string): Demand {
    const demand = getOrCreate(this.#demands, this.#graph.libraryOf(path), () => ({ entries: new Map() }));
    getOrCreate(demand.entries, path, () => new Set()).add(name);
    return demand;
  }

  #linkModules(): [SourceFile, ImportsModule][] {
    const { links, partition } = this;
    const context = { links, partition, libraryExport: this.#libraryExport.bind(this) };
    return [...groupBy(partition.own, ([, file]) => file)].map(([file, own]) => {
      const units = new Set(file.top.units.filter((unit) => own.some(([each]) => each === unit)));
      return [file, new ImportsModule(file, units, context)];
    });
  }

  /** A library is evaluated when workflow code first uses it, so a workflow pays for none of its neighbours'. */
  #libraryExport(importer: SourceFile, external: External, borrow: Borrow): string | undefined {
    const library = libraryIn(external);
    if (!library) return undefined;
    const demand = this.#demand(library.path, external.name);
    demand.sharing ??= external.sharing;
    if (!this.#ownLibraries.has(library.name)) return undefined;
    // esbuild goes by this extension.
    const { file } = this.#graph.files.get(library.path).origin;
    const name = `${file}${importsLikeNode(importer.path) ? ".mjs" : ""}`;
    const specifier = this.sources.add(
      `exports/${name}`,
      reexports(library.path, demand.entries.get(library.path) ?? []),
    );
    const key = quote(external.name);
    const spare = `() => ({ ${key}: ${borrow()} })`;
    return `${REALM}.load(${quote(name)}, () => require(${quote(specifier)}), ${spare}, ${quote(file)})[${key}]`;
  }

  #addModule(file: SourceFile, imports: ImportsModule, cycles: Cycles): void {
    const specifier = this.sources.add(`imports/${file.origin.file}`, imports.code(cycles));
    this.sources.modules.set(file.path, compileAppModule(file, imports.outline(specifier, cycles)));
    if (imports.loans.size > 0) this.epilogues.set(file.path, lendingStatement(file, imports.loans));
    const loader = reexports(cycles.entranceTo(file.path), [MARKER]);
    this.#addHome(file, (node) => imports.units.has(file.top.unitOf(node) as never), loader);
  }

  #addHome(file: SourceFile, isInBundle: (node: Node) => boolean, loader: string): void {
    const { classes, functions } = file.found;
    const name = file.origin.file;
    for (const { node, id } of [...classes, ...functions.filter(({ kind }) => kind === "workflow")]) {
      if (!isInBundle(node)) continue;
      this.homes[id] = name;
      this.loaders.set(name, this.sources.add(`home/${name}`, loader));
    }
  }
}
