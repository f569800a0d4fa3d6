// Finds the classes whose instances, or which themselves, must be recognised when a value is read back.
import type { Class, Node } from "oxc-parser";
import { enclosureOf } from "./placement.ts";
import type { SourceModule } from "./source-module.ts";
import { contains, type FunctionNode, isClass, lastName, stringValue, unwrap } from "./syntax.ts";

export function findStoredClasses(source: SourceModule, durable: FunctionNode[]): Class[] {
  return source.nodes.filter(isClass).filter((node) => {
    if (enclosureOf(source, node)) return false;
    const lineage = lineageOf(source, node);
    return (
      durable.some((fn) => lineage.some((owner) => contains(owner, fn))) ||
      lineage.some((owner) => hasSerializer(source, owner)) ||
      (!source.origin.isDependency && lineage.some(extendsError) && !lineage.some(hasPrivateMembers))
    );
  });
}

/** The class and those of its superclasses that this file declares. */
function lineageOf(source: SourceModule, node: Class): Class[] {
  const base = node.superClass && source.valueOf(source.bindingOf(unwrap(node.superClass)));
  return isClass(base) && base.end <= node.start ? [node, ...lineageOf(source, base)] : [node];
}

function extendsError({ superClass }: Class): boolean {
  return superClass !== null && lastName(superClass)?.endsWith("Error") === true;
}

/** An error is revived without its constructor, which private members would need. */
function hasPrivateMembers({ body }: Class): boolean {
  return body.body.some((member) => "key" in member && member.key.type === "PrivateIdentifier" && !member.static);
}

function hasSerializer(source: SourceModule, node: Class): boolean {
  const isDeclared = node.body.body.some(
    (member) => "key" in member && member.static && member.computed && isSerializeSymbol(source, member.key),
  );
  return isDeclared || source.nodes.some((other) => assignsSerializer(source, other, node));
}

/** `Point[WORKFLOW_SERIALIZE] = ...`, which is also how compilers write a static field for older targets. */
function assignsSerializer(source: SourceModule, node: Node, owner: Class): boolean {
  if (node.type !== "AssignmentExpression") return false;
  const target = unwrap(node.left);
  if (target.type !== "MemberExpression" || !target.computed) return false;
  return (
    source.valueOf(source.bindingOf(unwrap(target.object))) === owner && isSerializeSymbol(source, target.property)
  );
}

function isSerializeSymbol(source: SourceModule, key: Node): boolean {
  const binding = source.bindingOf(unwrap(key));
  const imported = binding?.node.type === "ImportSpecifier" ? binding.node.imported : undefined;
  return [key, imported, source.valueOf(binding)].some((spelling) => {
    const node = spelling && unwrap(spelling);
    if (node?.type === "CallExpression") return stringValue(node.arguments[0]) === "workflow-serialize";
    return node !== undefined && lastName(node)?.startsWith("WORKFLOW_SERIALIZE") === true;
  });
}
