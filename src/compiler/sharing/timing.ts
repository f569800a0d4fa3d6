// When a piece of a module runs, and on whose behalf.
import type { Node } from "oxc-parser";
import type { Kind } from "../directives.ts";
import type { Access, Links, Site } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { callOf } from "../roles.ts";
import type { SourceModule } from "../source-module.ts";
import { contains, type FunctionNode, isFunction, keyName, lastName, unwrap } from "../syntax.ts";
import { VISITS_ELEMENTS } from "./calls.ts";

/** Whether a node is in a step, or else in a workflow. */
export function directiveAround({ file, node }: Site): Kind | undefined {
  const around = file.found.functions.filter((fn) => contains(fn.node, node) && fn.node !== node);
  return around.some(({ kind }) => kind === "step") ? "step" : around[0]?.kind;
}

/** Whether the node is a step or a workflow. */
export const isDurable = ({ file, node }: Site): boolean => file.found.functions.some((fn) => fn.node === node);

/** A function that is called where it stands, or is given to something like `forEach`. */
function runsAtOnce(source: SourceModule, fn: FunctionNode): boolean {
  const parent = source.parentOf(source.withWrappers(fn));
  return (
    !fn.async &&
    parent?.type === "CallExpression" &&
    (unwrap(parent.callee) === fn || VISITS_ELEMENTS.test(lastName(parent.callee) ?? ""))
  );
}

/** The functions and instance fields around a node, each of which puts off its running. Outermost first. */
export function deferrersOf({ file: { source }, node }: Site): Node[] {
  const defers = (outer: Node): boolean =>
    isFunction(outer) ? !runsAtOnce(source, outer) : outer.type === "PropertyDefinition" && !outer.static;
  return source.ancestorsOf(node).filter(defers).reverse();
}

export const runsAtLoad = (site: Site): boolean => deferrersOf(site).length === 0;

/** As in `client ??= connect()`, which is done by whoever first needs it. */
export function isLazy({ file: { source }, node }: Site): boolean {
  const assignment = source.parentOf(node);
  if (assignment?.type !== "AssignmentExpression") return false;
  const target = source.textOf(node);
  const asksIfSet = (test: Node): boolean =>
    source
      .textOf(test)
      .split(/[\s!=&|?()]+/)
      .includes(target);
  return (
    /^(\?\?|\|\|)=$/.test(assignment.operator) ||
    (assignment.right.type === "LogicalExpression" && asksIfSet(assignment.right.left)) ||
    source.ancestorsOf(node).some((outer) => outer.type === "IfStatement" && asksIfSet(outer.test))
  );
}

/** Who can make some code run. */
export interface Runners {
  inWorkflow: boolean;
  /** The places outside workflow code, such as a handler or a step, that run it. */
  outside: Site[];
  /** The top-level statements that run it as their module loads. */
  loaders: Map<Unit, SourceFile>;
  /** Every place on the way from those to the code. */
  chain: Site[];
}

/** How the code runs once the place that leads to it has: at once, when this member is called, or at any time. */
type Trigger = "now" | { member: string } | "later";

/** Walks from a place in the code up through all that refers to it. */
export class RunnerFinder {
  readonly runners: Runners = { inWorkflow: false, outside: [], loaders: new Map(), chain: [] };
  readonly #links: Links;
  readonly #isWorkflowCode: (unit: Unit) => boolean;
  readonly #seen = { now: new Set<Node>(), later: new Set<Node>() };

  constructor(links: Links, isWorkflowCode: (unit: Unit) => boolean) {
    this.#links = links;
    this.#isWorkflowCode = isWorkflowCode;
  }

  trace(site: Site, isLater = false): void {
    const unit = site.file.top.unitOf(site.node);
    const seen = this.#seen[isLater ? "later" : "now"];
    if (!unit || seen.has(site.node)) return;
    seen.add(site.node);
    const { runners } = this;
    runners.chain.push(site);
    const directive = directiveAround(site);
    const deferrers = deferrersOf(site);
    // A decorator is called as its class is defined, and so is what a decorator factory gives.
    const isDecorator = site.file.source.ancestorsOf(site.node).some(({ type }) => type === "Decorator");
    if (isDecorator && deferrers.length === 0) runners.loaders.set(unit, site.file);
    if (directive === "workflow" && this.#isWorkflowCode(unit)) runners.inWorkflow = true;
    else if (directive) runners.outside.push(site);
    else if (deferrers.length === 0 && !isLater) runners.loaders.set(unit, site.file);
    else this.#traceUsers(site, unit, isLater ? "later" : triggerOf(site.file.source, unit, deferrers));
  }

  #traceUsers(site: Site, unit: Unit, trigger: Trigger): void {
    const { file } = site;
    const accesses = this.#links.variablesOf(file, unit).flatMap((variable) => this.#links.accessesOf(variable));
    const isExported = unit.names.some((name) => [...file.top.exports.values()].includes(name));
    // What is exported and never imported is for a caller that cannot be seen, such as the platform.
    const hasUnseenUser = trigger !== "now" || (isExported && accesses.every((access) => access.file === file));
    if (unit.names.length === 0 || (hasUnseenUser && !this.#isWorkflowCode(unit))) this.runners.outside.push(site);
    for (const access of accesses) {
      const isTriggered = triggers(access, trigger);
      if (isTriggered) this.trace(access);
      if (!isTriggered || trigger !== "now") this.trace(access, true);
    }
  }
}

function triggerOf(source: SourceModule, { node }: Unit, [outermost, inner]: Node[]): Trigger {
  if (!outermost || inner || (isFunction(outermost) && (outermost.async || outermost.generator))) return "later";
  const value = node.type === "VariableDeclarator" ? node.init : node;
  if (value && unwrap(value) === outermost) return "now";
  const holder = isFunction(outermost) ? source.parentOf(source.withWrappers(outermost)) : undefined;
  const member =
    holder && "key" in holder ? keyName(holder.key, "computed" in holder && holder.computed) : "constructor";
  return { member: member ?? "" };
}

function triggers({ file: { source }, value }: Access, trigger: Trigger): boolean {
  if (trigger === "later") return false;
  if (trigger === "now" || trigger.member === "constructor") return callOf(source, value) !== undefined;
  const member = source.parentOf(source.withWrappers(value));
  return member !== undefined && lastName(member) === trigger.member && callOf(source, member) !== undefined;
}
