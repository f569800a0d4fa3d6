// What a function takes from its surroundings.
import type { Node } from "oxc-parser";
import type { Binding, SourceModule } from "./source-module.ts";
import { contains, type FunctionNode, isFunction, keyName } from "./syntax.ts";

export interface Captures {
  /** Locals of the enclosing functions, which travel with each call. */
  variables: string[];
  /** The names by which the function refers to itself. */
  selfNames: string[];
}

export function capturesOf(source: SourceModule, fn: FunctionNode, enclosure: Node | undefined): Captures {
  const variables = new Set<string>();
  const selfNames = new Set<string>();
  const isLocal = ({ node }: Binding): boolean =>
    enclosure !== undefined &&
    contains(enclosure, node) &&
    !(node === enclosure && node.type === "FunctionDeclaration");

  for (const { node, name, binding } of source.referencesIn(fn)) {
    if (!binding) continue;
    if (binding.type === "FunctionArguments") {
      if (contains(fn, binding.node)) continue;
      source.fail(node, "A step cannot use the `arguments` of the function around it.", "Use a rest parameter.");
    }
    const value = source.valueOf(binding);
    if (binding.node === fn || (isLocal(binding) && value === source.withWrappers(fn))) selfNames.add(name);
    else if (isLocal(binding) && !contains(fn, binding.node)) variables.add(name);
  }
  return { variables: [...variables], selfNames: [...selfNames] };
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
