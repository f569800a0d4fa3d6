// What a function takes from its surroundings.
import type { Node } from "oxc-parser";
import type { Binding, SourceModule } from "./source-module.ts";
import { contains, type FunctionNode, isFunction, keyName, unwrap } from "./syntax.ts";

export interface Captures {
  /** Locals of the enclosing functions, which travel with each call. */
  variables: string[];
  /** The step itself and the steps that it recurses through, by name. Storing these would never end. */
  recursive: Map<string, FunctionNode>;
}

export function capturesOf(source: SourceModule, fn: FunctionNode, enclosure: Node, steps: FunctionNode[]): Captures {
  const stepOf = (binding: Binding): FunctionNode | undefined => {
    const value = source.valueOf(binding);
    return value && steps.find((step) => step === unwrap(value));
  };
  const reachableFrom = (start: FunctionNode): Set<FunctionNode> => {
    const reached = new Set([start]);
    for (const step of reached) {
      for (const binding of outerLocals(source, step, enclosure).values()) reached.add(stepOf(binding) ?? start);
    }
    return reached;
  };

  const cycle = [...reachableFrom(fn)].filter((step) => reachableFrom(step).has(fn));
  const variables = new Set<string>();
  const recursive = new Map<string, FunctionNode>();
  for (const member of cycle) {
    for (const [name, binding] of outerLocals(source, member, enclosure)) {
      const step = stepOf(binding);
      if (step && cycle.includes(step)) recursive.set(name, step);
      else variables.add(name);
    }
  }
  return { variables: [...variables], recursive };
}

/** The variables that a function uses and that are declared around it, but within its enclosure. */
function outerLocals(source: SourceModule, fn: FunctionNode, enclosure: Node): Map<string, Binding> {
  const locals = new Map<string, Binding>();
  for (const { node, name, binding } of source.referencesIn(fn)) {
    if (!binding) continue;
    if (binding.type === "FunctionArguments") {
      if (contains(fn, binding.node)) continue;
      source.fail(node, "A step cannot use the `arguments` of the function around it.", "Use a rest parameter.");
    }
    const isOutside = binding.node === fn || !contains(fn, binding.node);
    const isModuleLevel =
      binding.node === enclosure ? enclosure.type === "FunctionDeclaration" : !contains(enclosure, binding.node);
    if (isOutside && !isModuleLevel) locals.set(name, binding);
  }
  return locals;
}

/** The `this` and `super` keywords that mean this function's receiver, or for an arrow the one around it. */
export function receiverUses(source: SourceModule, fn: FunctionNode): Node[] {
  const rebinds = (node: Node): boolean =>
    node.type === "ClassBody" || (isFunction(node) && node.type !== "ArrowFunctionExpression");
  return source.nodes.filter(
    (node) =>
      (node.type === "ThisExpression" || node.type === "Super") &&
      contains(fn, node) &&
      source.ancestorsOf(node).find((ancestor) => ancestor === fn || rebinds(ancestor)) === fn,
  );
}

/** A private name can only be written inside its class, so a step that uses one must not be lifted out of it. */
export function checkPrivateNames(source: SourceModule, fn: FunctionNode, home: Node): void {
  for (const node of source.nodes) {
    if (node.type !== "PrivateIdentifier" || !contains(fn, node)) continue;
    const declares = (member: Node): boolean => "key" in member && keyName(member.key, false) === `#${node.name}`;
    const body = source
      .ancestorsOf(node)
      .find((ancestor) => ancestor.type === "ClassBody" && ancestor.body.some(declares));
    if (!body || contains(fn, body) || contains(body, home)) continue;
    source.fail(
      node,
      `A step cannot use #${node.name} of a class that is declared inside a function.`,
      "Move the class to the top level of the module.",
    );
  }
}
