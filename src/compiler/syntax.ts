// Questions about single syntax nodes.
import type { ArrowFunctionExpression, Class, Function as FunctionSyntax, Node, Span } from "oxc-parser";

export type FunctionNode = FunctionSyntax | ArrowFunctionExpression;

const TYPE_WRAPPERS = new Set([
  "TSAsExpression",
  "TSSatisfiesExpression",
  "TSNonNullExpression",
  "TSTypeAssertion",
  "TSInstantiationExpression",
  "ChainExpression",
]);

export function isFunction(node: Node | null | undefined): node is FunctionNode {
  const type = node?.type;
  return type === "FunctionDeclaration" || type === "FunctionExpression" || type === "ArrowFunctionExpression";
}

export function isClass(node: Node | null | undefined): node is Class {
  return node?.type === "ClassDeclaration" || node?.type === "ClassExpression";
}

/** True for `x as T`, `x!` and the like, which have the value of `x`. */
export function isWrapper(node: Node): node is Node & { expression: Node } {
  return TYPE_WRAPPERS.has(node.type);
}

export function unwrap(node: Node): Node {
  return isWrapper(node) ? unwrap(node.expression) : node;
}

export function contains(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}

export function statementsOf(node: Node): readonly Node[] | undefined {
  switch (node.type) {
    case "Program":
    case "BlockStatement":
    case "StaticBlock":
    case "TSModuleBlock":
      return node.body;
    case "SwitchCase":
      return node.consequent;
    default:
      return undefined;
  }
}

export function isDirective(node: Node): boolean {
  return node.type === "ExpressionStatement" && typeof node.directive === "string";
}

/** The text of a string literal, or of a template with no placeholders. */
export function stringValue(node: Node | null | undefined): string | undefined {
  if (node?.type === "Literal" && typeof node.value === "string") return node.value;
  if (node?.type === "TemplateLiteral" && node.expressions.length === 0) return node.quasis[0]?.value.raw;
  return undefined;
}

/** The name of a property or member, unless it is only known at run time. */
export function keyName(key: Node, computed: boolean): string | undefined {
  if (key.type === "PrivateIdentifier") return `#${key.name}`;
  if (key.type === "Identifier") return computed ? undefined : key.name;
  return key.type === "Literal" ? String(key.value) : stringValue(key);
}

/** `c` for `a.b.c`, and `a` for `a`. */
export function lastName(expression: Node): string | undefined {
  const node = unwrap(expression);
  if (node.type === "Identifier") return node.name;
  return node.type === "MemberExpression" ? keyName(node.property, node.computed) : undefined;
}
