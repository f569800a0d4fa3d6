// Modules that import each other are evaluated in an order that depends on which is asked for first. The app begins at
// its entry and the bundle at a workflow's file, so the bundle is told the app's order.
import { getOrCreate, reachable } from "../collections.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import type { SourceFile } from "../graph/source-file.ts";

/** The position of each file in the order in which the app evaluates them. `appFiles` begins with the entries. */
export function evaluationOrder(graph: AppGraph, appFiles: SourceFile[]): Map<string, number> {
  const order = new Map<string, number>();
  const entered = new Set<string>();
  const visit = (path: string): void => {
    if (entered.has(path) || !graph.isModule(path)) return;
    entered.add(path);
    for (const { file, isLazy } of graph.edgesOf(path)) if (file && !isLazy) visit(file);
    order.set(path, order.size);
  };
  for (const { path } of appFiles) visit(path);
  return order;
}

/** A cycle is entered at its last module, and each module begins by asking for the one before it. */
export class Cycles {
  readonly #imports: Map<string, string[]>;
  readonly #order: Map<string, number>;
  readonly #cycles = new Map<string, string[]>();
  readonly #closures = new Map<string, Set<string>>();

  /** `imports` has, for each module of the bundle, the others that it imports. */
  constructor(imports: Map<string, string[]>, order: Map<string, number>) {
    this.#imports = imports;
    this.#order = order;
  }

  /** What to import in place of the module, from outside its cycle. */
  entranceTo(path: string): string {
    return this.#around(path).at(-1) ?? path;
  }

  /** What a module must import before all else. It is nothing unless the module is in a cycle or leads into one. */
  importedFirstBy(path: string, imported: string[]): string[] {
    if (imported.every((each) => this.#around(each).length === 1)) return [];
    const cycle = this.#around(path);
    const outside = imported.filter((each) => !cycle.includes(each)).map((each) => this.entranceTo(each));
    const previous = outside.length < imported.length ? cycle[cycle.indexOf(path) - 1] : undefined;
    return previous ? [...outside, previous] : outside;
  }

  /** The modules that lead to this one and that it leads to, itself included, in the app's order. */
  #around(path: string): string[] {
    const position = (each: string): number => this.#order.get(each) ?? 0;
    return getOrCreate(this.#cycles, path, () =>
      [...this.#closureOf(path)]
        .filter((each) => this.#closureOf(each).has(path))
        .sort((a, b) => position(a) - position(b)),
    );
  }

  #closureOf(path: string): Set<string> {
    return getOrCreate(this.#closures, path, () => reachable([path], (each) => this.#imports.get(each) ?? []));
  }
}
