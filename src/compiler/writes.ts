// Tells a write to a variable, or to something in it, from a read.
import type { Node } from "oxc-parser";
import type { Reference, SourceModule } from "./source-module.ts";
import { keyName, lastName, unwrap } from "./syntax.ts";

const MUTATORS: Record<string, readonly string[] | undefined> = {
  Array: ["push", "pop", "shift", "unshift", "splice", "sort", "reverse", "fill", "copyWithin"],
  Map: ["set", "delete", "clear", "getOrInsert", "getOrInsertComputed"],
  Set: ["add", "delete", "clear"],
};

const WRITES_FIRST_ARGUMENT = /^(Object\.(assign|definePropert(y|ies))|Reflect\.(set|deleteProperty|defineProperty))$/;

export function isWrite(source: SourceModule, reference: Reference): boolean {
  // Follow `state.items.push` outwards, and the initializer `{ items: [] }` inwards along with it.
  let node = source.withWrappers(reference.node);
  let initial = source.valueOf(reference.binding ?? undefined);
  for (let member = source.parentOf(node); member?.type === "MemberExpression" && member.object === node; ) {
    const name = keyName(member.property, member.computed);
    node = source.withWrappers(member);
    member = source.parentOf(node);
    if (member?.type === "CallExpression" && member.callee === node) return isMutator(initial, name);
    initial = propertyOf(initial, name);
  }
  return isTarget(source, node);
}

/** `Array`, `Map` or `Set`, for an expression that visibly makes one. */
export function collectionType(expression: Node): string | undefined {
  const node = unwrap(expression);
  if (node.type === "ArrayExpression") return "Array";
  if (node.type !== "NewExpression" || node.callee.type !== "Identifier") return undefined;
  return /^(?:Weak)?(Array|Map|Set)$/.exec(node.callee.name)?.[1];
}

function isMutator(initial: Node | undefined, method: string | undefined): boolean {
  const type = initial && collectionType(initial);
  return type !== undefined && method !== undefined && MUTATORS[type]?.includes(method) === true;
}

function propertyOf(initial: Node | undefined, name: string | undefined): Node | undefined {
  const object = initial && unwrap(initial);
  if (object?.type !== "ObjectExpression") return undefined;
  const properties = object.properties.filter((property) => property.type === "Property");
  return properties.find(({ key, computed }) => name === undefined || keyName(key, computed) === name)?.value;
}

function isTarget(source: SourceModule, node: Node): boolean {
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
    case "CallExpression":
      return parent.arguments[0] === node && WRITES_FIRST_ARGUMENT.test(source.textOf(parent.callee));
    default:
      return false;
  }
}

/** `charge.maxRetries = 5` configures a step. It is the same for every run, so it is no state. */
export function setsStepPolicy(source: SourceModule, { node, binding }: Reference): boolean {
  const member = source.parentOf(source.withWrappers(node));
  const value = source.valueOf(binding ?? undefined);
  const mayBeStep = binding?.type === "Import" || (value !== undefined && unwrap(value).type.includes("Function"));
  return mayBeStep && member !== undefined && /^(maxRetries|timeout|retryDelay)$/.test(lastName(member) ?? "");
}
