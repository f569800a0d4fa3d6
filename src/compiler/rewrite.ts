// Turns each form of directive function into a call to the runtime.
import type { MethodDefinition, Node, ObjectProperty } from "oxc-parser";
import { capturesOf, checkPrivateNames, receiverUses } from "./captures.ts";
import type { Kind } from "./directives.ts";
import { ownName } from "./ids.ts";
import type { Output } from "./output.ts";
import { enclosureOf, homeOf } from "./placement.ts";
import type { SourceModule } from "./source-module.ts";
import { type FunctionNode, isFunction, keyName, statementsOf } from "./syntax.ts";

export interface DurableFunction {
  node: FunctionNode;
  kind: Kind;
  id: string;
}

type Method = MethodDefinition | ObjectProperty;

const quote = JSON.stringify;

export class Rewriter {
  readonly #source: SourceModule;
  readonly #output: Output;
  readonly #functions: DurableFunction[];
  readonly #binders = new Map<Node, string>();

  constructor(source: SourceModule, output: Output, functions: DurableFunction[]) {
    this.#source = source;
    this.#output = output;
    this.#functions = functions;
  }

  rewriteAll(): void {
    // A function must have left its outer function before that one moves.
    for (const fn of this.#functions.toSorted((a, b) => a.node.end - b.node.end)) this.#rewrite(fn);
  }

  #rewrite(fn: DurableFunction): void {
    const source = this.#source;
    // A getter cannot be wrapped where it stands, so it is lifted as a nested step is.
    const enclosure = enclosureOf(source, fn.node) ?? this.#getterOf(fn.node);
    const method = this.#methodOf(fn.node);
    const isInstanceMethod = method?.type === "MethodDefinition" && !method.static;
    if (fn.kind === "workflow" && (enclosure || isInstanceMethod)) {
      source.fail(
        fn.node,
        "A workflow must exist as soon as its module loads, so that a run can find it again.",
        "Make it a top-level function or a public static method, and pass what it needs as arguments.",
      );
    }
    if (enclosure) this.#lift(fn, enclosure);
    else if (method?.type === "MethodDefinition") this.#redefineMethod(fn, method);
    else if (fn.node.type === "FunctionDeclaration" && fn.node.id) this.#rebindDeclaration(fn, fn.node.id.name);
    else this.#wrapInPlace(fn);
  }

  /** The declaration stays, so hoisting and exports work as written. */
  #rebindDeclaration(fn: DurableFunction, name: string): void {
    // A bundler that renames the function restores the name only on what the variable then holds.
    const [open, close] = this.#definition(fn, undefined, [`name: ${quote(name)}`]);
    this.#output.runFirst(this.#blockOf(fn.node), `${name} = ${open}${name}${close};`);
  }

  #redefineMethod(fn: DurableFunction, method: MethodDefinition): void {
    const { start, end } = method.key;
    const key = method.computed ? this.#output.text.slice(start, end) : quote(keyName(method.key, false));
    const slot = `${method.static ? "this" : "this.prototype"}[${key}]`;
    const [open, close] = this.#definition(fn, () => "this");
    this.#output.runFirst(this.#source.parentOf(method) ?? method, `${slot} = ${open}${slot}${close};`);
  }

  #wrapInPlace(fn: DurableFunction): void {
    const { node } = fn;
    const property = this.#source.parentOf(this.#source.withWrappers(node));
    const object = property?.type === "Property" ? this.#source.parentOf(property) : undefined;
    let [open, close] = this.#definition(fn, object && (() => this.#nameObject(object)));
    const self = this.#source.referencesIn(node).find(({ binding }) => binding?.node === node)?.name;
    if (self) [open, close] = [`((${self}) => ${self} = ${open}`, `${close})()`];

    const [before, after] = this.#asExpression(node);
    this.#output.text.prependRight(node.start, open + before);
    this.#output.text.appendLeft(node.end, after + close + this.#output.terminatorAfter(node));
  }

  /** A nested step must be callable by id when its enclosure is not running, so its code moves out to a factory. */
  #lift({ node, id }: DurableFunction, enclosure: Node): void {
    const source = this.#source;
    const home = homeOf(source, enclosure);
    checkPrivateNames(source, node, home);
    const steps = this.#functions.filter(({ kind }) => kind === "step").map((step) => step.node);
    const { variables, recursive } = capturesOf(source, node, enclosure, steps);
    const captured = `{${variables.join(", ")}}`;
    const isArrow = (fn: FunctionNode): boolean => fn.type === "ArrowFunctionExpression";
    const usesThis = (fn: FunctionNode): boolean => receiverUses(source, fn).length > 0;
    const receiver = [node, ...recursive.values()].filter(isArrow).some(usesThis) ? ", () => this" : "";
    const bound = (step: FunctionNode): string => `${this.#binderOf(step)}(() => (${captured})${receiver})`;

    const [before, after] = this.#asExpression(node);
    this.#leaveBehind(node, bound(node));
    const define = `${this.#binderOf(node)} = ${this.#output.helper("defineNestedStep")}(${quote(id)}, `;
    const rebound = [...recursive].map(([name, step]) => `const ${name} = ${bound(step)}; `).join("");
    const options = usesThis(node) && !isArrow(node) ? ", { usesThis: true }" : "";
    this.#output.lift(
      node,
      home,
      `${define}function (${captured}) { ${rebound}return ${before}`,
      `${after}; }${options});`,
    );
  }

  /** The variable that holds what `defineNestedStep` returns. */
  #binderOf(step: FunctionNode): string {
    const name = this.#binders.get(step) ?? this.#output.variable("step");
    this.#binders.set(step, name);
    return name;
  }

  #leaveBehind(node: FunctionNode, bound: string): void {
    const output = this.#output;
    if (this.#getterOf(node)) {
      output.text.appendLeft(node.start, `() { return ${bound}.call(this); }`);
      return;
    }
    if (node.type !== "FunctionDeclaration" || !node.id) {
      output.text.appendLeft(node.start, bound + output.terminatorAfter(node));
      return;
    }
    const block = this.#blockOf(node);
    const { name } = node.id;
    for (const overload of statementsOf(block) ?? []) {
      if (overload.type === "TSDeclareFunction" && overload.id?.name === name)
        output.text.update(overload.start, overload.end, ";");
    }
    // Like a function declaration, `var` may share its name with a parameter.
    output.runFirst(block, `${isFunction(this.#source.parentOf(block)) ? "var" : "let"} ${name} = ${bound};`);
    output.text.appendLeft(node.start, ";");
  }

  /** The text around the call that registers a function. `owner` gives an expression for a method's object. */
  #definition({ node, kind, id }: DurableFunction, owner?: () => string, options: string[] = []): [string, string] {
    const usesThis = node.type !== "ArrowFunctionExpression" && receiverUses(this.#source, node).length > 0;
    if (usesThis && kind === "step") options.push("usesThis: true");
    else if (usesThis && owner) options.push(`receiver: () => ${owner()}`);
    const helper = this.#output.helper(kind === "step" ? "defineStep" : "defineWorkflow");
    return [`${helper}(${quote(id)}, `, options.length > 0 ? `, { ${options.join(", ")} })` : ")"];
  }

  #nameObject(object: Node): string {
    const name = this.#output.variable("owner");
    this.#output.text.prependRight(object.start, `(${name} = `).appendLeft(object.end, ")");
    return name;
  }

  /** Makes any function an anonymous expression, and gives the text around it that keeps its name. */
  #asExpression(node: FunctionNode): [string, string] {
    const source = this.#source;
    const usesSuper = receiverUses(source, node).find(({ type }) => type === "Super");
    if (usesSuper) {
      source.fail(
        usesSuper,
        "`super` only works in a step or workflow that is a public method of a top-level class.",
        "Move the `super` call to a plain method, and call that method here.",
      );
    }
    const method = this.#methodOf(node);
    const getter = this.#getterOf(node);
    if (method && !getter) this.#methodToProperty(method);
    if (node.id) this.#output.text.update(node.id.start, node.id.end, "");
    const keyword = method || getter ? `${node.async ? "async " : ""}function ` : "";
    const name = ownName(source, node);
    return name ? [`{ ${quote(name)}: ${keyword}`, ` }[${quote(name)}]`] : [keyword, ""];
  }

  /** `async key` becomes `key:` in an object and `key =` in a class. */
  #methodToProperty(method: Method): void {
    const { text } = this.#output;
    const { key, value, computed } = method;
    const isField = method.type === "MethodDefinition";
    const start = (isField && method.decorators.at(-1)?.end) || method.start;
    const prefix = `${isField && method.static ? " static " : " "}${computed ? "[" : ""}`;
    if (start < key.start) text.update(start, key.start, prefix);
    const separator = `${computed ? "]" : ""}${isField ? " = " : ": "}`;
    if (key.end < value.start) text.update(key.end, value.start, separator);
    else text.appendLeft(key.end, separator);
  }

  #methodOf(node: FunctionNode): Method | undefined {
    const parent = this.#source.parentOf(node);
    if (parent?.type === "MethodDefinition") return parent;
    return parent?.type === "Property" && parent.method ? (parent as ObjectProperty) : undefined;
  }

  #getterOf(node: FunctionNode): Node | undefined {
    const parent = this.#source.parentOf(node);
    const isMember = parent?.type === "MethodDefinition" || parent?.type === "Property";
    return isMember && parent.kind === "get" ? parent : undefined;
  }

  #blockOf(node: Node): Node {
    return this.#source.ancestorsOf(node).find(statementsOf) ?? this.#source.program;
  }
}
