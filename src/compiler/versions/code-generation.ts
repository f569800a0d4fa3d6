// Whether bundled code makes code from strings as it loads, which the platform allows only while the Worker starts.
import type { Node } from "oxc-parser";
import { getOrCreate, groupBy } from "../collections.ts";
import { originOf } from "../origin.ts";
import { callOf } from "../roles.ts";
import { SourceModule } from "../source-module.ts";
import { contains, isClass, isFunction, keyName, lastName, stringValue } from "../syntax.ts";

export interface Generation {
  isAtLoad: boolean;
  /** The names of the exports and methods that do it when they are called. */
  names: string[];
}

const MAY_GENERATE = /(?<![\w$.])(Function|eval)\((?!["'](return this)?["']\))/;
const BUILT_IN_METHOD = /^(get|set|has|add|call|apply|toString|map|then|next|parse|stringify)$/;
const PASSES_VALUE_ON = /^(Sequence|Logical|Conditional|Assignment)Expression$/;

/** The name under which a node puts a value on an object. Compilers first set each export to `void 0`. */
function definedBy(node: Node): string | undefined {
  if (node.type === "Property" || node.type === "MethodDefinition") return keyName(node.key, node.computed);
  if (node.type !== "AssignmentExpression" || node.left.type !== "MemberExpression") return undefined;
  return /^(Unary|Assignment)Expression$/.test(node.right.type) ? undefined : lastName(node.left);
}

/** Walks from each place that generates code up through its callers. A method's are found by its name, if no other has it. */
class CallerFinder {
  isAtLoad = false;
  readonly names = new Set<string>();
  readonly #source: SourceModule;
  readonly #members: Map<string | undefined, Node[]>;
  readonly #definitions: Map<string | undefined, Node[]>;
  readonly #seen = new Set<Node>();

  constructor(source: SourceModule) {
    this.#source = source;
    this.#definitions = groupBy(source.nodes, definedBy);
    this.#members = groupBy(
      source.nodes.filter(({ type }) => type === "MemberExpression"),
      lastName,
    );
  }

  /** The node generates code when it is evaluated. */
  runs(node: Node): void {
    const ancestors = this.#source.ancestorsOf(node);
    const fn = ancestors.find(isFunction);
    if (ancestors.some((outer) => (!fn || contains(fn, outer)) && this.#doesWithout(outer, node))) return;
    if (fn) this.holds(fn);
    else this.isAtLoad = true;
  }

  /** Code that catches the platform's refusal has another way. */
  #doesWithout(outer: Node, node: Node): boolean {
    if (outer.type !== "TryStatement" || !outer.handler || !contains(outer.block, node)) return false;
    return !/\bthrow\b/.test(this.#source.textOf(outer.handler));
  }

  /** The node's value generates code when it is called. */
  holds(node: Node): void {
    const parent = this.#source.parentOf(node);
    if (!parent || this.#seen.size === this.#seen.add(node).size) return;
    if ((isFunction(node) || isClass(node)) && node.id) this.#variable(node.id);
    if (callOf(this.#source, node)) this.runs(parent);
    else if (parent.type === "CallExpression") this.#argument(parent);
    else if (parent.type === "VariableDeclarator") this.#variable(parent.id);
    else if (parent.type === "ExportSpecifier") this.member(keyName(parent.exported, false));
    else if (parent.type === "MemberExpression" && /^(call|apply|default)$/.test(lastName(parent) ?? ""))
      this.holds(parent);
    else if ("key" in parent && "computed" in parent) this.#property(parent, keyName(parent.key, parent.computed));
    if (parent.type === "AssignmentExpression" && parent.right === node) this.#target(parent.left);
    if (PASSES_VALUE_ON.test(parent.type) || isClass(parent)) this.holds(parent);
  }

  member(name: string | undefined): void {
    const isAmbiguous = (this.#definitions.get(name)?.length ?? 0) > 1 || BUILT_IN_METHOD.test(name ?? "");
    if (name === undefined || isAmbiguous || this.names.size === this.names.add(name).size) return;
    for (const node of this.#members.get(name) ?? []) this.holds(node);
  }

  /** The bundler's helpers give a function its name, and wrap a module of CommonJS. Any other call may call it. */
  #argument(call: Node & { type: "CallExpression" }): void {
    const isNaming = call.arguments.length === 2 && stringValue(call.arguments[1]) !== undefined;
    if (isNaming || lastName(call.callee) === "__toESM") this.holds(call);
    else this.runs(call);
  }

  #property(property: Node, name: string | undefined): void {
    const owner = this.#source.ancestorsOf(property)[name === "constructor" ? 1 : 0];
    // Unminified, a module's wrapper is a method that is named by its path.
    if (owner && (name === "constructor" || name?.includes("/"))) this.holds(owner);
    else this.member(name);
  }

  #target(target: Node): void {
    if (target.type === "Identifier") this.#variable(target);
    else if (lastName(target) !== "exports") this.member(lastName(target));
    else for (const call of this.#requiresOf(target)) this.holds(call);
  }

  /** The calls that load the module of CommonJS which a node is in. */
  #requiresOf(node: Node): Node[] {
    const wrapper = this.#source.ancestorsOf(node).findLast((outer) => outer.type === "VariableDeclarator");
    return (wrapper ? this.#referencesTo(wrapper.id) : []).flatMap((each) => callOf(this.#source, each) ?? []);
  }

  #variable(name: Node): void {
    for (const reference of this.#referencesTo(name)) this.holds(reference);
  }

  #referencesTo(name: Node): Node[] {
    const binding = this.#source.bindingOf(name);
    return binding ? this.#source.referencesTo(binding.node).map(({ node }) => node) : [];
  }
}

/** `names` are those of the bundles that it imports. */
function generationIn(code: string, names: string[]): Generation {
  if (!MAY_GENERATE.test(code) && !names.some((name) => code.includes(name))) return { isAtLoad: false, names: [] };
  const source = SourceModule.parse(code, originOf("/piece.mjs", "/"));
  const finder = new CallerFinder(source);
  for (const { node, name, binding } of source.references) {
    const call = !binding && /^(Function|eval)$/.test(name) && callOf(source, node);
    if (call && MAY_GENERATE.test(source.textOf(call))) finder.runs(call);
  }
  for (const name of names) finder.member(name);
  return { isAtLoad: finder.isAtLoad, names: [...finder.names] };
}

/** Reads each piece of packages once, however many versions have it. */
export class CodeGeneration {
  readonly #ofPackages = new Map<string, Generation>();

  /** `installed` are packages that the app has evaluated by then, so only what is called of them counts. */
  isAtLoad(app: string, copied: string[], installed: string[]): boolean {
    const read = (code: string): Generation => getOrCreate(this.#ofPackages, code, () => generationIn(code, []));
    const names = [...copied, ...installed].flatMap((code) => read(code).names);
    return copied.some((code) => read(code).isAtLoad) || generationIn(app, names).isAtLoad;
  }
}
