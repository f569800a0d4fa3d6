// Ids are stored in every run's history, so they come from names alone and never from positions in the file.
import type { Node } from "oxc-parser";
import { CompileError, formatPosition, type Position } from "./compile-error.ts";
import type { Kind } from "./directives.ts";
import { type Pragmas, readPragmas } from "./pragmas.ts";
import type { SourceModule } from "./source-module.ts";
import { isClass, isFunction, isWrapper, keyName, lastName, stringValue } from "./syntax.ts";

export interface Definition {
  id: string;
  position: Position;
}

interface Path {
  module: string;
  name: string;
  /** False where two functions can fairly have one path: in two branches, say, or as two callbacks. */
  isUnique: boolean;
}

const DECLARING = /^(Program|Export\w+|Variable\w+|ObjectExpression|Property\w*|Method\w+|Class\w+)$/;

export class Ids {
  readonly definitions: Definition[] = [];
  readonly #source: SourceModule;
  readonly #pragmas: Pragmas;
  readonly #counts = new Map<string, number>();

  constructor(source: SourceModule) {
    this.#source = source;
    this.#pragmas = readPragmas(source);
  }

  /** Call in source order: the second function with a path becomes `path~2`. */
  assign(kind: Kind | "class", node: Node): string {
    const kept = this.#pragmas.ids.get(node);
    if (kept?.kind && kept.kind !== kind) {
      this.#source.fail(kept.comment, `This is a ${kind}, not a ${kept.kind}.`, `Start its id with ${kind}//.`);
    }
    const { module, name, isUnique } = this.#pathOf(node);
    const base = `${kind}//${module}//${name}`;
    const count = (this.#counts.get(base) ?? 0) + 1;
    this.#counts.set(base, count);
    const id = count === 1 || isUnique ? base : `${base}~${count}`;
    this.definitions.push({ id, position: this.#source.positionOf(node) });
    return id;
  }

  #pathOf(node: Node): Path {
    const source = this.#source;
    const fileModule = this.#pragmas.module ?? source.origin.module;
    const kept = this.#pragmas.ids.get(node);
    if (kept) return { module: kept.module ?? fileModule, name: kept.name, isUnique: true };

    const ancestors = source.ancestorsOf(node);
    const owner = ancestors.find((ancestor) => isFunction(ancestor) || isClass(ancestor));
    const between = owner ? ancestors.slice(0, ancestors.indexOf(owner)) : ancestors;
    const name = localName(source, node, between);
    const isUnique = between.every((ancestor) => DECLARING.test(ancestor.type) || isWrapper(ancestor));
    if (!owner) return { module: fileModule, name, isUnique };

    const outer = this.#pathOf(owner);
    const member = between.at(-2);
    const separator = !isClass(owner) ? "/" : member && "static" in member && member.static ? "." : "#";
    const joined = `${outer.name}${separator}${name}`.replace("##", "#");
    return { module: outer.module, name: joined, isUnique: isUnique && outer.isUnique };
  }
}

/** The name that JavaScript gives a function, which wrapping it in a call would lose. */
export function ownName(source: SourceModule, node: Node): string | undefined {
  const parent = source.parentOf(source.withWrappers(node));
  return declaredName(node) ?? (parent && labelOf(parent));
}

function declaredName(node: Node): string | undefined {
  return isFunction(node) || isClass(node) ? node.id?.name : undefined;
}

/** A node's name within the function or class around it, such as `tools/weather/execute`. */
function localName(source: SourceModule, node: Node, between: Node[]): string {
  const declared = declaredName(node);
  const labels = between.map(labelOf);
  if (declared && node.type.endsWith("Declaration")) labels[0] = declared;
  else if (declared && labelOf(source.parentOf(source.withWrappers(node)) ?? node) === undefined)
    labels.unshift(declared);

  // With no variable to go by, the call that takes the function tells it from its neighbours.
  const outermost = between.findLastIndex((ancestor) => labelOf(ancestor) !== undefined);
  const isInVariable = outermost >= 0 && between[outermost]?.type !== "Property";
  if (!isInVariable && !declared)
    labels.push(
      between
        .slice(outermost + 1)
        .map(callLabel)
        .find(Boolean),
    );
  return labels.filter(Boolean).reverse().join("/") || "anonymous";
}

function labelOf(node: Node): string | undefined {
  switch (node.type) {
    case "VariableDeclarator":
    case "TSModuleDeclaration":
      return lastName(node.id);
    case "AssignmentExpression":
    case "AssignmentPattern":
      return lastName(node.left);
    case "Property":
    case "MethodDefinition":
    case "PropertyDefinition":
    case "AccessorProperty":
      return (keyName(node.key, node.computed) ?? lastName(node.key))?.replace(/\/+/g, "-");
    case "ExportDefaultDeclaration":
      return "default";
    default:
      return undefined;
  }
}

/** `map` for `items.map(...)`, and `post:orders` for `app.post("/orders", ...)`. */
function callLabel(node: Node): string | undefined {
  if (node.type !== "CallExpression" && node.type !== "NewExpression") return undefined;
  const subject = stringValue(node.arguments[0])?.match(/[\p{L}\p{N}]+/gu);
  return [lastName(node.callee), subject?.join("-")].filter(Boolean).join(":");
}

export function checkUnique(definitions: Iterable<Definition>): void {
  const seen = new Map<string, Position>();
  for (const { id, position } of definitions) {
    const first = seen.get(id);
    if (first) {
      throw new CompileError(
        position,
        `The id ${id} is already taken by ${formatPosition(first)}.`,
        "Rename one of the two, or give it another id with a `// @perdure-id newName` comment.",
      );
    }
    seen.set(id, position);
  }
}
