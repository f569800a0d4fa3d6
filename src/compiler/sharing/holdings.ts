// What a shared value may hold. Workflow code must have the same, or `===` and `instanceof` would meet two of it.
import type { Node } from "oxc-parser";
import { reachable } from "../collections.ts";
import { type Links, libraryIn, type Site, type Source, type Use, type Variable } from "../graph/links.ts";
import type { Unit } from "../graph/top-level.ts";
import { callOf } from "../roles.ts";
import type { SourceModule } from "../source-module.ts";
import { contains, isFunction } from "../syntax.ts";
import type { Shapes } from "./shapes.ts";
import { directiveAround, runsAtLoad } from "./timing.ts";

const outsideDirectives = (uses: Use[]): Use[] => uses.filter((use) => !directiveAround(use));

/** The right side of an assignment, or the arguments of a call and of those that are chained to it. */
function operandsAt(source: SourceModule, node: Node): Node[] {
  const parentOf = (inner: Node): Node | undefined => source.parentOf(source.withWrappers(inner));
  const call = node.type === "CallExpression" ? node : callOf(source, node);
  const parent = parentOf(call ?? node);
  if (!call) return parent?.type === "AssignmentExpression" ? [parent.right] : [];
  return [...call.arguments, ...(parent?.type === "MemberExpression" ? operandsAt(source, parent) : [])];
}

function isTestedAgainst({ file: { source }, value }: Use): boolean {
  const test = source.ancestorsOf(value).find(({ type }) => type !== "MemberExpression");
  return test?.type === "BinaryExpression" && test.operator === "instanceof" && contains(test.right, value);
}

export class Holdings {
  /** The libraries whose instances a shared value may hold or give. */
  readonly libraries = new Set<string>();
  /** The ids of steps and workflows. */
  readonly functions = new Set<string>();
  readonly #links: Links;
  readonly #shapes: Shapes;
  readonly #hasWorkflow: (unit: Unit) => boolean;

  constructor(links: Links, shapes: Shapes, hasWorkflow: (unit: Unit) => boolean) {
    this.#links = links;
    this.#shapes = shapes;
    this.#hasWorkflow = hasWorkflow;
  }

  /** Takes the uses that make a shared value and the places that put something in. Gives the units to share too. */
  add(uses: Use[], writers: Site[]): Unit[] {
    const next = ({ source }: Use): Use[] =>
      source.kind === "variable" && !this.#idOf(source)
        ? outsideDirectives(source.units.flatMap((each) => this.#links.usesIn(source.file, each)))
        : [];
    const given = [...outsideDirectives(uses), ...writers.flatMap((site) => this.#givenAt(site))];
    return [...reachable(given, next)].flatMap((use) => {
      this.#note(use);
      return use.source.kind === "variable" && this.#hasIdentity(use, use.source) ? use.source.units : [];
    });
  }

  #note(use: Use): void {
    const call = callOf(use.file.source, use.value);
    const library = libraryIn(use.source);
    if (library && (call?.type === "NewExpression" || this.#links.usesOfLibrary(library.name).some(isTestedAgainst)))
      this.libraries.add(library.name);
    const ids = call ? [] : this.#links.expand(use.source).flatMap((source) => this.#idOf(source) ?? []);
    for (const id of ids) this.functions.add(id);
  }

  #idOf(source: Source): string | undefined {
    const value = this.#shapes.valueOf(source);
    return value?.file.found.functions.find(({ node }) => node === value.node)?.id;
  }

  /** What a write, or a call that leads to one, is given: directly, or by way of a variable from what is nearby. */
  #givenAt(site: Site): Use[] {
    const { file, node } = site;
    const { source } = file;
    const unit = file.top.unitOf(node);
    if (!unit || directiveAround(site) === "workflow") return [];
    const operands = operandsAt(source, node);
    const around = source.ancestorsOf(node).find(isFunction) ?? unit.node;
    const isGivenLocal = operands.some((each) => source.referencesIn(each).some(({ binding }) => binding?.scope));
    const isNearby = (use: Use): boolean => {
      const call = callOf(source, use.value);
      if (call) return call.type === "NewExpression" && contains(around, use.node);
      const isCode =
        use.source.kind === "namespace" || /^(class|function)$/.test(this.#shapes.ofSource(use.source).kind);
      return isGivenLocal && isCode && (contains(around, use.node) || runsAtLoad(site));
    };
    return this.#links
      .usesIn(file, unit)
      .filter((use) => operands.some((operand) => contains(operand, use.node)) || isNearby(use));
  }

  /** Whether a copy could be told from the original. A function that is only called cannot be. */
  #hasIdentity(use: Use, variable: Variable): boolean {
    if (this.#idOf(variable) || variable.units.some(this.#hasWorkflow)) return false;
    const { kind } = this.#shapes.ofSource(variable);
    // One that a factory has made may hold state.
    if (isFunction(this.#shapes.valueOf(variable)?.node)) return !callOf(use.file.source, use.value);
    return (
      kind !== "constant" ||
      /^Symbol\(/.test(variable.file.source.textOf(this.#shapes.valueOf(variable)?.node ?? use.node))
    );
  }
}
