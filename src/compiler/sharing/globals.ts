// The places where the app puts something on a global, from which workflow code can get it without an import.
import type { Node } from "oxc-parser";
import type { Site } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { isAssigned } from "../roles.ts";
import { keyName, lastName, stringValue, unwrap } from "../syntax.ts";
import { WRITER, WRITES_ARGUMENT } from "./calls.ts";

export interface GlobalWrite extends Site {
  /** The keys from the global object to what it changes, as far as they are known. */
  path: string[];
  isNamedIn(code: string): boolean;
}

const GLOBAL_OBJECT = /^(globalThis|self|global)$/;
/** This only spares most files the parser. */
const MAY_WRITE = /\b(globalThis|self|global|prototype)\b|^\s*[A-Z]\w*\.\w+ = /m;

/** What `declare` introduces is in no running code. */
function isUndeclared({ source }: SourceFile, name: Node): boolean {
  const binding = source.bindingOf(name);
  return !binding || (binding.type !== "Import" && !source.parentOf(binding.node));
}

/** The keys that lead from a global to this expression, as far as they are known. Nothing if it is no global's. */
function pathOf(file: SourceFile, wrapped: Node, depth = 0): string[] | undefined {
  const node = unwrap(wrapped);
  if (node.type === "MemberExpression") {
    const path = pathOf(file, node.object, depth);
    const key = keyName(node.property, node.computed);
    return path && key !== undefined && key !== "prototype" ? [...path, key] : path;
  }
  if (node.type !== "Identifier") return undefined;
  const binding = file.source.bindingOf(node);
  if (!binding || isUndeclared(file, node)) return GLOBAL_OBJECT.test(node.name) ? [] : [node.name];
  // As after `const g = globalThis as Globals`.
  const value = depth === 0 ? file.source.valueOf(binding) : undefined;
  return value && pathOf(file, value, depth + 1);
}

/** The node that is written to or that writes, and the path to what it changes. */
function writeAt(file: SourceFile, node: Node): [Node, string[] | undefined] | undefined {
  if (node.type === "AssignmentExpression" && unwrap(node.left).type === "MemberExpression")
    return [node.left, pathOf(file, node.left)];
  if (node.type !== "CallExpression" || node.callee.type !== "MemberExpression") return undefined;
  const name = lastName(node.callee) ?? "";
  const [target, key] = node.arguments;
  if (!/^(Object|Reflect)$/.test(lastName(node.callee.object) ?? ""))
    return WRITER.test(name) ? [node, pathOf(file, node.callee.object)] : undefined;
  const path = target && WRITES_ARGUMENT.test(name) ? pathOf(file, target) : undefined;
  return [node, path && [...path, ...[stringValue(key) ?? []].flat()]];
}

export function globalWritesIn(file: SourceFile): GlobalWrite[] {
  return (MAY_WRITE.test(file.text) ? file.source.nodes : []).flatMap((each) => {
    const [node, path] = writeAt(file, each) ?? [];
    if (!node || !path) return [];
    const isNamedIn = (code: string): boolean => path.length === 0 || path.some((key) => code.includes(key));
    return [{ file, node, path, isNamedIn }];
  });
}

const globalObjectsIn = (file: SourceFile): Node[] =>
  file.source.references.flatMap(({ node }) =>
    pathOf(file, node)?.length === 0 ? file.source.withWrappers(node) : [],
  );

/** The expressions that are the global of this name: `name` itself, or `globalThis.name`. */
export function globalUsesIn(file: SourceFile, name: string): Site[] {
  const { source } = file;
  const bare = source.references.flatMap((each) =>
    each.name === name && isUndeclared(file, each.node) ? each.node : [],
  );
  const members = globalObjectsIn(file).flatMap((node) => {
    const parent = source.parentOf(node);
    return parent?.type === "MemberExpression" && parent.object === node && lastName(parent) === name ? parent : [];
  });
  return [...bare, ...members].map((node) => ({ file, node }));
}

/** Whether the file may get at a global in a way that `globalUsesIn` or `globalWritesIn` misses, as by `globalThis[key]`. */
export function usesGlobalsFreely(file: SourceFile): boolean {
  const { source } = file;
  const isPlain = (node: Node): boolean => {
    const parent = source.parentOf(node);
    if (parent?.type === "MemberExpression") return parent.object === node && lastName(parent) !== undefined;
    if (parent?.type !== "VariableDeclarator") return parent?.type === "UnaryExpression";
    const isFirstAlias = parent.id.type === "Identifier" && isUndeclared(file, unwrap(node));
    return isFirstAlias && source.ancestorsOf(parent)[1]?.type !== "ExportNamedDeclaration";
  };
  const assignsByName = ({ node }: { node: Node }): boolean => isUndeclared(file, node) && isAssigned(source, node);
  return !globalObjectsIn(file).every(isPlain) || source.references.some(assignsByName);
}
