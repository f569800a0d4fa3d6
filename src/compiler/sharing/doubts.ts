// Not every write can be found. Where the app may have made one, the app's value is the safe one.
import type { Node } from "oxc-parser";
import { getOrCreate, reachable } from "../collections.ts";
import { formatPosition } from "../compile-error.ts";
import type { Links, Site, Source, Use, Variable } from "../graph/links.ts";
import type { Unit } from "../graph/top-level.ts";
import { contains, lastName, unwrap } from "../syntax.ts";
import { isUnused, LEAVES_ARGUMENT } from "./calls.ts";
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
    return Boolean(this.#changedInput(variable)) || this.#isRunByApp(this.#escapesOf(variable));
  }

  /** The likelier of those doubts, for which runs give up even a value that they have a use for a copy of. */
  whyLikelyDiffers(variable: Variable): string | undefined {
    const input = this.#changedInput(variable);
    if (input) return `it is made of \`${input.name}\`, which the app changes`;
    const site = this.#handoversOf(variable).find((each) => this.#isRunByApp([each]));
    return site && `${formatPosition(site.file.source.positionOf(site.node))} hands it to code that may change it`;
  }

  #changedInput(variable: Variable): Use | undefined {
    const isChanged = (unit: Unit): boolean => this.#verdicts.shared.get(unit)?.writer !== undefined;
    return this.#usesIn(variable).find(
      (use) => use.source.kind === "variable" && use.source.units.some(isChanged) && runsAtLoad(use),
    );
  }

  #isRunByApp(sites: Site[]): boolean {
    const { outside, loaders } = this.#verdicts.runnersOf(sites);
    return outside.length > 0 || [...loaders.keys()].some((unit) => !this.#verdicts.own.has(unit));
  }

  /**
   * The places that pass it to code which cannot be read, or store it there. A value of unknown kind may well be a
   * string, so it counts only where the call is made for its effect, or workflow code hands it over too.
   */
  #handoversOf(variable: Variable): Site[] {
    const finder = new WriteFinder(this.#links, this.#shapes, MUTABLE);
    const certain = finder.toVariable(variable).filter((site) => this.#isHandover(site));
    const mentions = this.#links.accessesOf(variable).map(({ file, value }) => file.source.withWrappers(value));
    const direct = this.#escapesOf(variable).filter(
      (site) =>
        this.#isHandover(site) &&
        "arguments" in site.node &&
        site.node.arguments.some((each) => mentions.includes(each)),
    );
    if (!variable.units.some(({ node }) => mayMakeObject(node))) return certain;
    const isMutual = this.#verdicts.runnersOf(direct).inWorkflow;
    return [...certain, ...direct.filter(({ file, node }) => isMutual || isUnused(file.source, node))];
  }

  #isHandover({ file, node }: Site): boolean {
    if (node.type !== "CallExpression" && node.type !== "NewExpression") return node.type === "MemberExpression";
    const source = this.#links.useAt({ file, node: node.callee })?.source;
    const isPerdures = source?.kind === "external" && source.target.kind === "perdure";
    const isMatcher = /^(expect|assert)\./.test(file.source.textOf(node.callee));
    return !isPerdures && !isMatcher && !LEAVES_ARGUMENT.test(lastName(node.callee) ?? "");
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

function mayMakeObject(declaration: Node): boolean {
  const value = declaration.type === "VariableDeclarator" ? declaration.init : declaration;
  return value !== null && /^(Object|Array|Call|New)Expression$/.test(unwrap(value).type);
}

function usesRun({ file, units }: Variable): boolean {
  return units.some(
    ({ node, sharing }) =>
      sharing === "per-run" ||
      file.found.functions.some((fn) => contains(node, fn.node)) ||
      file.source.referencesIn(node).some(({ name, binding }) => !binding && OWN_GLOBAL.test(name)),
  );
}
