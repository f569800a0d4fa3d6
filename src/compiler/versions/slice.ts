// The part of the app that makes a version: what its workflows, steps and workflow classes need, and no route.
import type { Analysis } from "../bundle/planner.ts";
import { getOrCreate } from "../collections.ts";
import { libraryIn, type Source, type Use, type Variable } from "../graph/links.ts";
import { isInstalled } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { type GlobalWrite, globalUsesIn, globalWritesIn } from "../sharing/globals.ts";
import type { Units } from "../sharing/partition.ts";
import { isClass } from "../syntax.ts";
import { ownGlobalsOf } from "./globals.ts";
import { globbedBy } from "./globs.ts";
import { loadersOf, possibleWritesTo } from "./loaders.ts";
import { bareImportsOf, reachOf, setUpsOf } from "./set-ups.ts";

const JSX_RUNTIME = /\/jsx(-dev)?-runtime$/;

const bindsWorkflow = ({ source }: Use): boolean =>
  source.kind === "external" && source.target.kind === "perdure" && source.name === "bindWorkflow";

export const isPackage = (path: string): boolean => isInstalled(path) && !path.endsWith(".json");

export class Slice {
  readonly units: Units = new Map();
  readonly files = new Set<SourceFile>();
  /** By path, the exports that are used of each file of a package. "*" stands for all. */
  readonly wanted = new Map<string, Set<string>>();
  /** The files of packages that the app's CommonJS imports, of which there is no telling what it does with them. */
  readonly required = new Set<string>();
  /** The modules that the slice loads by `import()`. */
  readonly onDemand = new Set<string>();
  /** One file's top level changes another's variable, so the order in which they load matters. */
  isOrdered = false;
  /** Some name leads through the app's modules to nothing that can be told, which may be a package. */
  hasLostName = false;
  readonly variables = new Set<Variable>();
  readonly libraries = new Set<string>();
  /** The names of the globals that the slice uses, and has to itself. */
  readonly globals = new Set<string>();
  /** By name, the writes to each global that it could have to itself. */
  readonly globalWrites: Map<string, GlobalWrite[]>;
  readonly #analysis: Analysis;
  readonly #libraryFiles = new Set<string>();
  readonly #whole = new Set<SourceFile>();
  readonly #followed = new Set<Unit>();
  readonly #globbed = new Map<SourceFile, [Unit, string][]>();

  constructor(analysis: Analysis) {
    this.#analysis = analysis;
    this.globalWrites = ownGlobalsOf(analysis);
    for (const file of analysis.modules) this.#addRoots(file);
    for (const { path } of analysis.workflowFiles) if (!analysis.links.graph.isModule(path)) this.#addWhole(path);
    const sizeNow = (): number => this.units.size + this.files.size + this.#libraryFiles.size;
    for (let size = -1; size !== sizeNow(); ) {
      size = sizeNow();
      for (const [unit, file] of this.units) this.#follow(unit, file);
      for (const file of this.files) this.#addStatements(file);
      for (const name of this.globalWrites.keys()) this.#addGlobal(name);
      for (const file of new Set([...analysis.modules, ...this.files])) this.#addBareImports(file);
      for (const file of analysis.modules) this.#addSubclasses(file);
    }
  }

  /** The top-level names that the file's part of the slice uses. */
  namesIn(file: SourceFile): Set<string> {
    const units = file.top.units.filter((unit) => this.units.has(unit));
    const { links, partition } = this.#analysis;
    const namesOf = (unit: Unit): string[] => [
      ...links.usesIn(file, unit).map(({ name }) => name),
      ...partition.jsxFactoriesOf(file, unit, { inSteps: true }),
    ];
    return new Set(units.flatMap(namesOf));
  }

  #addRoots(file: SourceFile): void {
    const { links } = this.#analysis;
    const { functions, classes } = file.found;
    // An error class that no step uses is only a route's.
    const stored = classes.filter(({ node }) => /serialize/i.test(file.source.textOf(node)));
    for (const { node } of [...functions, ...stored]) this.#add(file.top.unitOf(node), file);
    if (!file.text.includes("bindWorkflow")) return;
    for (const loader of loadersOf(this.#analysis, links.usesInFile(file).filter(bindsWorkflow))) this.#add(...loader);
  }

  /** A route may send an instance of one to a run, where it has to be an instance of the version's own base class. */
  #addSubclasses(file: SourceFile): void {
    for (const { node } of file.found.classes) {
      const base =
        isClass(node) && node.superClass && this.#analysis.links.useAt({ file, node: node.superClass })?.source;
      if (base && base.kind === "variable" && this.variables.has(base)) this.#add(file.top.unitOf(node), file);
    }
  }

  #add(unit: Unit | undefined, file: SourceFile): void {
    if (!unit) return;
    this.units.set(unit, file);
    this.files.add(file);
  }

  #sourcesIn(file: SourceFile, unit: Unit): Source[] {
    const { links, partition } = this.#analysis;
    const factories = partition.jsxFactoriesOf(file, unit, { inSteps: true }).map((name) => links.resolve(file, name));
    return [...links.usesIn(file, unit).map(({ source }) => source), ...factories];
  }

  #follow(unit: Unit, file: SourceFile): void {
    if (this.#followed.has(unit)) return;
    this.#followed.add(unit);
    const { links } = this.#analysis;
    const isFromModule = ({ name }: Use): boolean =>
      links.graph.targetOf(file, file.top.imports.get(name)?.specifier ?? "").kind === "module";
    const isOpaque = ({ source }: Use): boolean =>
      source.kind === "external" && source.target.kind === "opaque" && source.name === "*";
    this.hasLostName ||= links.usesIn(file, unit).some((use) => isOpaque(use) && isFromModule(use));
    for (const source of [...links.variablesOf(file, unit), ...this.#sourcesIn(file, unit)]) this.#addSource(source);
    for (const { name, source } of links.usesIn(file, unit))
      if (source.kind === "namespace" && file.top.loads.has(name)) this.onDemand.add(source.file.path);
    for (const [importer, path] of getOrCreate(this.#globbed, file, () => globbedBy(links.graph, file))) {
      if (importer !== unit) continue;
      this.onDemand.add(path);
      this.#addWhole(path);
    }
  }

  #addSource(source: Source): void {
    const library = libraryIn(source);
    if (source.kind === "variable") this.#addVariable(source);
    else if (source.kind === "namespace") this.#addWhole(source.file.path);
    else if (library) this.#addLibrary(library.path, source.name);
  }

  /** All that a file exports. */
  #addWhole(path: string): void {
    const { links } = this.#analysis;
    const { graph } = links;
    if (!graph.isModule(path)) this.#addLibrary(path, "*");
    const file = graph.isModule(path) && graph.files.get(path);
    if (!file || this.#whole.has(file)) return;
    this.#whole.add(file);
    this.files.add(file);
    for (const [, source] of links.exportsOf(file)) this.#addSource(source);
    for (const target of file.top.starExports.map((specifier) => graph.targetOf(file, specifier))) {
      if (target.kind === "module") this.#addWhole(target.file.path);
      else if (target.kind === "library") this.#addLibrary(target.path, "*");
    }
  }

  #addVariable(variable: Variable): void {
    if (this.variables.has(variable)) return;
    this.variables.add(variable);
    for (const unit of variable.units) this.#add(unit, variable.file);
    const { links, partition } = this.#analysis;
    const writes = [...partition.writesTo(variable), ...possibleWritesTo(links, variable)];
    for (const [unit, file] of loadersOf(this.#analysis, writes)) {
      this.isOrdered ||= file !== variable.file;
      this.#add(unit, file);
    }
  }

  #addGlobal(name: string): void {
    const uses = (file: SourceFile): boolean =>
      file.text.includes(name) &&
      globalUsesIn(file, name).some(({ node }) => this.units.has(file.top.unitOf(node) as Unit));
    if (this.globals.has(name) || ![...this.files].some(uses)) return;
    this.globals.add(name);
    this.isOrdered = true;
    for (const loader of loadersOf(this.#analysis, this.globalWrites.get(name) ?? [])) this.#add(...loader);
  }

  /** A package's file, or one of the app's that is taken whole. It may import the app's modules in turn. */
  #addLibrary(path: string, ...exported: string[]): void {
    const { graph } = this.#analysis.links;
    if (isPackage(path)) this.#want(path, ...exported);
    if (this.#libraryFiles.has(path)) return;
    const added = [...reachOf(graph, [path])].filter((each) => !this.#libraryFiles.has(each));
    for (const each of added) if (!graph.isModule(each)) this.#libraryFiles.add(each);
    for (const each of added) {
      if (graph.isModule(each)) this.#addWhole(each);
      else this.#addSetUps(graph.libraryOf(each));
      if (graph.isModule(each) || isInstalled(each)) continue;
      for (const { file } of graph.edgesOf(each)) if (file && isPackage(file)) this.required.add(file);
    }
  }

  #addSetUps(library: string): void {
    if (this.libraries.has(library)) return;
    this.libraries.add(library);
    for (const [unit, file] of setUpsOf(this.#analysis, library)) {
      this.#add(unit, file);
      this.isOrdered = true;
    }
  }

  #want(path: string, ...names: string[]): void {
    this.wanted.set(path, new Set([...(this.wanted.get(path) ?? []), ...names]));
  }

  /** A statement that is about nothing but the slice's own variables may well be setting them up. */
  #addStatements(file: SourceFile): void {
    const { links } = this.#analysis;
    const writingGlobals = globalWritesIn(file).map(({ node }) => file.top.unitOf(node));
    for (const unit of file.top.units) {
      if (unit.names.length > 0 || this.units.has(unit) || writingGlobals.includes(unit)) continue;
      const sources = this.#sourcesIn(file, unit).flatMap((source) => links.expand(source));
      const variables = sources.filter((source) => source.kind === "variable");
      if (variables.length > 0 && variables.every((each) => this.variables.has(each))) this.#add(unit, file);
    }
  }

  /** One that leads to something of the slice's counts wherever the app has it. */
  #addBareImports(file: SourceFile): void {
    const { graph } = this.#analysis.links;
    const isInSlice = (path: string): boolean =>
      graph.isModule(path) ? this.files.has(graph.files.get(path)) : this.libraries.has(graph.libraryOf(path));
    for (const path of bareImportsOf(graph, file)) {
      if (!this.files.has(file) && ![...reachOf(graph, [path])].some(isInSlice)) continue;
      this.isOrdered ||= !this.files.has(file);
      this.files.add(file);
      this.#addLibrary(path);
    }
    for (const { specifier, file: path } of this.files.has(file) ? graph.edgesOf(file.path) : [])
      if (path && JSX_RUNTIME.test(specifier)) this.#addWhole(path);
  }
}
