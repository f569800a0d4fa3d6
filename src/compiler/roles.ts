// The part that an expression plays in the one around it.
import type { CallExpression, NewExpression, Node } from "oxc-parser";
import type { SourceModule } from "./source-module.ts";

export function isAssigned(source: SourceModule, node: Node): boolean {
  const parent = source.parentOf(node);
  switch (parent?.type) {
    case "AssignmentExpression":
    case "AssignmentPattern":
    case "ForInStatement":
    case "ForOfStatement":
      return parent.left === node;
    case "UpdateExpression":
    case "ArrayPattern":
    case "RestElement":
      return true;
    case "UnaryExpression":
      return parent.operator === "delete";
    case "Property":
      return parent.value === node && source.parentOf(parent)?.type === "ObjectPattern";
    default:
      return false;
  }
}

const ONLY_READS =
  /^((Binary|Unary|Update)Expression|TemplateLiteral|(If|While|DoWhile|For|ForIn|Switch|Expression)Statement|SwitchCase|Export\w+)$/;

/** Whether the expression around a value can neither change it nor pass it on. */
export const onlyReads = (parent: Node | undefined): boolean => ONLY_READS.test(parent?.type ?? "");

export function callOf(source: SourceModule, callee: Node): CallExpression | NewExpression | undefined {
  const node = source.withWrappers(callee);
  const call = source.parentOf(node);
  return (call?.type === "CallExpression" || call?.type === "NewExpression") && call.callee === node ? call : undefined;
}
