// Not every write can be found. Where the app may have made one, and runs make none, the app's value is the safe one.
import { getOrCreate, reachable } from "../collections.ts";
import type { Links, Site, Source, Use, Variable } from "../graph/links.ts";
import type { Unit } from "../graph/top-level.ts";
import { contains } from "../syntax.ts";
import { isUnused } from "./calls.ts";
import type { Shapes } from "./shapes.ts";
import { type Runners, runsAtLoad } from "./timing.ts";
import { WriteFinder } from "./writes.ts";

/** What has been decided so far. */
interface Verdicts {
  own: ReadonlyMap<Unit, unknown>;
  shared: ReadonlyMap<Unit, { writer?: Site }>;
  isShared(variable: Variable): boolean;
  runnersOf(sites: Site[]): Runners;
}

/** In the app's modules these would miss what workflow code assigns to its `globalThis`, or draws from `crypto`. */
const OWN_GLOBAL = /^(globalThis|self|global|fetch|crypto)$/;

/** A function is passed around only to be called, and what is `unknown` is most often a string or a number. */
const MUTABLE = ["object", "collection", "instance", "class"] as const;

export class Doubts {
  readonly #links: Links;
  readonly #shapes: Shapes;
  readonly #verdicts: Verdicts;
  readonly #escapes = new Map<Variable, Site[]>();
  readonly #needsRun = new Map<Variable, boolean>();

  constructor(links: Links, shapes: Shapes, verdicts: Verdicts) {
    this.#links = links;
    this.#shapes = shapes;
    this.#verdicts = verdicts;
  }

  /** Whether the app's value may differ from a fresh one: the app lets it out of sight, or made it of what changes. */
  mayDiffer(variable: Variable): boolean {
    const { own, shared } = this.#verdicts;
    const readsChanged = (use: Use): boolean =>
      use.source.kind === "variable" && use.source.units.some((unit) => shared.get(unit)?.writer) && runsAtLoad(use);
    if (this.#usesIn(variable).some(readsChanged)) return true;
    const { outside, loaders } = this.#verdicts.runnersOf(this.#escapesOf(variable));
    return outside.length > 0 || [...loaders.keys()].some((unit) => !own.has(unit));
  }

  /** Whether runs lose nothing by sharing it and all that it leads to. A package may have state, so it is not. */
  isInert(variable: Variable): boolean {
    const isOwn = (source: Source): source is Variable =>
      source.kind === "variable" && !this.#verdicts.isShared(source);
    const next = (source: Source): Source[] =>
      isOwn(source)
        ? [...this.#declaredWith(source), ...this.#usesIn(source).flatMap((use) => this.#links.expand(use.source))]
        : [];
    return [...reachable<Source>([variable], next)].every((source) => {
      if (isOwn(source))
        return !getOrCreate(
          this.#needsRun,
          source,
          () => usesRun(source) || this.#isWatched(source) || this.#isChanged(source),
        );
      if (source.kind !== "external") return true;
      const { target } = source;
      if (target.kind === "platform") return target.specifier !== "node:crypto";
      return target.kind === "library" ? target.path.endsWith(".json") : target.kind === "opaque";
    });
  }

  /** Whether its functions use shared state or the platform, which only the bundle's code is warned about. */
  #isWatched(variable: Variable): boolean {
    const isWatched = ({ source }: Use): boolean =>
      source.kind === "variable"
        ? this.#verdicts.isShared(source)
        : source.kind === "external" && source.target.kind === "platform";
    return this.#usesIn(variable).some((use) => isWatched(use) && !runsAtLoad(use));
  }

  /** Whether workflow code may change it. A call whose result goes unused, as in `tools.record(log)`, is made for its effect. */
  #isChanged(variable: Variable): boolean {
    const effects = this.#escapesOf(variable).filter(({ file, node }) => isUnused(file.source, node));
    const handovers = new WriteFinder(this.#links, this.#shapes, MUTABLE).toVariable(variable);
    return this.#verdicts.runnersOf([...effects, ...handovers]).inWorkflow;
  }

  #declaredWith({ file, units }: Variable): Variable[] {
    return units.flatMap((unit) => this.#links.variablesOf(file, unit));
  }

  #usesIn({ file, units }: Variable): Use[] {
    return units.flatMap((unit) => this.#links.usesIn(file, unit));
  }

  #escapesOf(variable: Variable): Site[] {
    return getOrCreate(this.#escapes, variable, () =>
      new WriteFinder(this.#links, this.#shapes, [...MUTABLE, "unknown"]).toVariable(variable),
    );
  }
}

function usesRun({ file, units }: Variable): boolean {
  return units.some(
    ({ node, sharing }) =>
      sharing === "per-run" ||
      file.found.functions.some((fn) => contains(node, fn.node)) ||
      file.source.referencesIn(node).some(({ name, binding }) => !binding && OWN_GLOBAL.test(name)),
  );
}
