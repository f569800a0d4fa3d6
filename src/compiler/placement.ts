// Whether code runs once as its module loads, or any number of times later.
import type { Node } from "oxc-parser";
import type { SourceModule } from "./source-module.ts";
import { isFunction, statementsOf } from "./syntax.ts";

/**
 * The outermost function, loop or instance field around a node. Without one, the node is evaluated as the module
 * loads and can register itself where it stands.
 */
export function enclosureOf(source: SourceModule, node: Node): Node | undefined {
  return [node, ...source.ancestorsOf(node)].findLast((candidate) =>
    candidate === node ? false : isFunction(candidate) || repeats(candidate) || isPerInstance(candidate),
  );
}

/** The nearest block or class body around an enclosure: the place that sees the same names, but runs once. */
export function homeOf(source: SourceModule, enclosure: Node): Node {
  const isHome = (node: Node): boolean => node.type === "ClassBody" || statementsOf(node) !== undefined;
  return source.ancestorsOf(enclosure).find(isHome) ?? source.program;
}

function repeats(node: Node): boolean {
  return /^(For|ForIn|ForOf|While|DoWhile|Switch)Statement$/.test(node.type);
}

/** A private method counts, because it cannot be replaced once its class is defined. */
function isPerInstance(node: Node): boolean {
  if (node.type === "MethodDefinition") return node.key.type === "PrivateIdentifier";
  return (node.type === "PropertyDefinition" || node.type === "AccessorProperty") && !node.static;
}
