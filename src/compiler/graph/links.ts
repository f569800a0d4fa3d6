// Follows each name that a module uses, through imports and re-exports, to where it comes from.
import type { Node } from "oxc-parser";
import { getOrCreate, groupBy, reachable } from "../collections.ts";
import type { Sharing } from "../pragmas.ts";
import { keyName } from "../syntax.ts";
import type { AppGraph, Target } from "./app-graph.ts";
import type { SourceFile } from "./source-file.ts";
import type { Imported, Mention, Unit } from "./top-level.ts";

export interface Variable {
  kind: "variable";
  file: SourceFile;
  name: string;
  units: Unit[];
}

export interface External {
  kind: "external";
  target: Exclude<Target, { kind: "module" }>;
  /** "*" for the whole module. */
  name: string;
  sharing?: Sharing;
}

export type Source = Variable | External | { kind: "namespace"; file: SourceFile };

export interface Site {
  file: SourceFile;
  node: Node;
}

export interface Use extends Mention, Site {
  source: Source;
  /** Set where the mention is `namespace.member`. Then `source` is the member's, and `value` is that expression. */
  member?: string;
  value: Node;
}

/** A use of a value, or of a namespace that has the value as `within`. */
export type Access = Use & { within?: string };

const OPAQUE: External = { kind: "external", target: { kind: "opaque" }, name: "*" };

export class Links {
  readonly graph: AppGraph;
  readonly #variables = new Map<Unit[], Variable>();
  readonly #uses = new Map<SourceFile, { byUnit: Map<Unit, Use[]>; byNode: Map<Node, Use>; all: Use[] }>();
  readonly #accesses = new Map<Variable, Access[]>();

  constructor(graph: AppGraph) {
    this.graph = graph;
  }

  /** What a top-level name of the file stands for. */
  resolve(file: SourceFile, name: string, seen = new Set<string>()): Source {
    const imported = file.top.imports.get(name);
    if (imported) return this.#resolveImport(file, imported, seen);
    const units = file.top.variables.get(name);
    return units ? getOrCreate(this.#variables, units, () => ({ kind: "variable", file, name, units })) : OPAQUE;
  }

  #resolveImport(importer: SourceFile, { specifier, name, sharing }: Imported, seen: Set<string>): Source {
    const target = this.graph.targetOf(importer, specifier);
    if (target.kind !== "module") return { kind: "external", target, name, sharing };
    return name === "*" ? { kind: "namespace", file: target.file } : this.resolveExport(target.file, name, seen);
  }

  resolveExport(file: SourceFile, name: string, seen = new Set<string>()): Source {
    if (seen.size === seen.add(`${file.path} ${name}`).size) return OPAQUE;
    const exported = file.top.exports.get(name);
    if (typeof exported === "string") return this.resolve(file, exported, seen);
    if (exported) return this.#resolveImport(file, exported, seen);
    const candidates = file.top.starExports
      .map((specifier) => this.#resolveImport(file, { specifier, name }, seen))
      .filter((source) => source !== OPAQUE);
    // What a library exports is not known here, so with several of them only the app can tell which it is.
    const [only] = candidates.length === 1 ? candidates : [];
    return candidates.find(({ kind }) => kind !== "external") ?? only ?? OPAQUE;
  }

  /** The module's exports, other than those that `export *` takes from a library. */
  exportsOf(file: SourceFile): [name: string, source: Source][] {
    const starred = (each: SourceFile): SourceFile[] =>
      each.top.starExports
        .map((specifier) => this.graph.targetOf(each, specifier))
        .flatMap((target) => (target.kind === "module" ? [target.file] : []));
    const names = [...reachable([file], starred)].flatMap((each) =>
      [...each.top.exports.keys()].filter((name) => each === file || name !== "default"),
    );
    return [...new Set(names)].sort().map((name) => [name, this.resolveExport(file, name)]);
  }

  /** A namespace that is used as a whole stands for all of its exports. */
  expand(source: Source, seen = new Set<SourceFile>()): Source[] {
    if (source.kind !== "namespace") return [source];
    if (seen.has(source.file)) return [];
    return this.exportsOf(source.file).flatMap(([, member]) => this.expand(member, seen.add(source.file)));
  }

  variablesOf(file: SourceFile, unit: Unit): Variable[] {
    return unit.names.map((name) => this.resolve(file, name)).filter((source) => source.kind === "variable");
  }

  usesIn(file: SourceFile, unit: Unit): Use[] {
    return this.#usesOf(file).byUnit.get(unit) ?? [];
  }

  /** The use that this expression is, if it is one. */
  useAt({ file, node }: Site): Use | undefined {
    return this.#usesOf(file).byNode.get(node);
  }

  /** Every use of the variable, in any module. */
  accessesOf(variable: Variable): Access[] {
    return getOrCreate(this.#accesses, variable, () =>
      [...new Set([variable.file, ...this.#dependantsOf((path) => path === variable.file.path)])]
        .flatMap((file) => this.#usesOf(file).all)
        .flatMap((use): Access[] => (use.source === variable ? [use] : this.#throughNamespace(use, variable))),
    );
  }

  /** Every use, in any module, of something that the library exports. */
  usesOfLibrary(name: string): Use[] {
    return this.#dependantsOf((path) => !this.graph.isModule(path) && this.graph.libraryOf(path) === name)
      .flatMap((file) => this.#usesOf(file).all)
      .filter(({ source }) => libraryIn(source)?.name === name);
  }

  usesInFile(file: SourceFile): Use[] {
    return this.#usesOf(file).all;
  }

  /** A namespace that is passed around counts as a use of those of its exports that are named nearby. */
  #throughNamespace(use: Use, variable: Variable): Access[] {
    if (use.source.kind !== "namespace") return [];
    const words = new Set(use.file.source.textOf(use.unit.node).split(/[^\p{ID_Continue}$]+/u));
    return this.exportsOf(use.source.file)
      .filter(([name, source]) => source === variable && words.has(name))
      .map(([within]) => ({ ...use, within }));
  }

  /** The modules that import such a file, directly or through modules that pass its exports on. */
  #dependantsOf(isTarget: (path: string) => boolean): SourceFile[] {
    const passesOn = ({ top }: SourceFile): boolean =>
      top.starExports.length > 0 ||
      [...top.exports.values()].some((exported) => typeof exported !== "string" || top.imports.has(exported));
    const importers = (file: SourceFile): SourceFile[] =>
      passesOn(file) ? this.graph.importersOf((path) => path === file.path) : [];
    return [...reachable(this.graph.importersOf(isTarget), importers)];
  }

  #usesOf(file: SourceFile): { byUnit: Map<Unit, Use[]>; byNode: Map<Node, Use>; all: Use[] } {
    return getOrCreate(this.#uses, file, () => {
      const all = file.top.mentions.map((mention) => this.#link(file, mention));
      return { all, byUnit: groupBy(all, ({ unit }) => unit), byNode: new Map(all.map((use) => [use.value, use])) };
    });
  }

  #link(file: SourceFile, mention: Mention): Use {
    const source = this.resolve(file, mention.name);
    const use = { ...mention, file, source, value: mention.node };
    const parent = file.source.parentOf(mention.node);
    const isMember = parent?.type === "MemberExpression" && parent.object === mention.node;
    const member =
      isMember && !file.top.loads.has(mention.name) ? keyName(parent.property, parent.computed) : undefined;
    if (!parent || member === undefined) return use;
    if (source.kind === "namespace")
      return { ...use, member, value: parent, source: this.resolveExport(source.file, member) };
    const isWhole = source.kind === "external" && source.name === "*" && source !== OPAQUE;
    return isWhole ? { ...use, member, value: parent, source: { ...source, name: member } } : use;
  }
}

export function libraryIn(source: Source): (Target & { kind: "library" }) | undefined {
  return source.kind === "external" && source.target.kind === "library" ? source.target : undefined;
}
