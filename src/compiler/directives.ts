// Finds the functions that a directive marks, and refuses directives that would silently do nothing.
import type { Node } from "oxc-parser";
import type { SourceModule } from "./source-module.ts";
import { type FunctionNode, isDirective, isFunction, stringValue, unwrap } from "./syntax.ts";

export type Kind = "step" | "workflow";

export interface Directives {
  /** In source order. */
  functions: Map<FunctionNode, Kind>;
  statements: Node[];
}

const KINDS: readonly Kind[] = ["step", "workflow"];
const MAX_TYPOS = 2;

export function findDirectives(source: SourceModule): Directives {
  const owners = new Map<Node, Kind>();
  const statements: Node[] = [];
  for (const node of source.nodes) {
    const kind = kindOf(source, node);
    if (!kind) continue;
    const owner = ownerOf(source, node, kind);
    if ((owners.get(owner) ?? kind) !== kind) {
      source.fail(
        node,
        `"use step" and "use workflow" cannot be combined.`,
        "Keep one, and call steps from workflows.",
      );
    }
    owners.set(owner, kind);
    statements.push(node);
  }

  const fileKind = owners.get(source.program);
  const exported = new Set(fileKind ? exportedValues(source) : []);
  const functions = new Map<FunctionNode, Kind>();
  for (const node of source.nodes.filter(isFunction)) {
    const kind = owners.get(node) ?? (exported.has(node) ? fileKind : undefined);
    if (!kind) continue;
    checkForm(source, node, kind, owners.has(node));
    functions.set(node, kind);
  }
  return { functions, statements };
}

function kindOf(source: SourceModule, node: Node): Kind | undefined {
  const text = node.type === "ExpressionStatement" ? stringValue(node.expression) : undefined;
  if (text === undefined) return undefined;
  const kind = KINDS.find((kind) => text === `use ${kind}`);
  // Bundling a package can strand a directive, and those who install the package cannot mend that.
  if (source.origin.isDependency) return isDirective(node) || loweredOwnerOf(source, node) ? kind : undefined;
  if (kind) return kind;

  const typed = text.trim().toLowerCase();
  const meant = KINDS.find((kind) => isWithinEdits(typed, `use ${kind}`, MAX_TYPOS));
  if (meant) source.fail(node, `${JSON.stringify(text)} is not a directive.`, `Write "use ${meant}".`);
  return undefined;
}

function isWithinEdits(a: string, b: string, edits: number): boolean {
  if (edits < 0 || Math.abs(a.length - b.length) > edits) return false;
  if (a === "" || b === "") return true;
  if (a[0] === b[0]) return isWithinEdits(a.slice(1), b.slice(1), edits);
  return (
    isWithinEdits(a.slice(1), b.slice(1), edits - 1) ||
    isWithinEdits(a.slice(1), b, edits - 1) ||
    isWithinEdits(a, b.slice(1), edits - 1)
  );
}

/**
 * To lower `using`, compilers declare a stack of disposables and move the rest of the body, directive and all, into a
 * `try` block. Gives the function that this has happened to.
 */
function loweredOwnerOf(source: SourceModule, statement: Node): Node | undefined {
  const [block, attempt, body, owner] = source.ancestorsOf(statement);
  if (attempt?.type !== "TryStatement" || attempt.block !== block || !attempt.finalizer) return undefined;
  if (body?.type !== "BlockStatement" || !isFunction(owner)) return undefined;
  const before = [...body.body, ...attempt.block.body].filter(({ end }) => end <= statement.start);
  const isStack = (node: Node): boolean =>
    node.type === "VariableDeclaration" && /stack|using/i.test(source.textOf(node));
  return before.some(isStack) && before.every((node) => isStack(node) || isDirective(node)) ? owner : undefined;
}

function ownerOf(source: SourceModule, statement: Node, kind: Kind): Node {
  const lowered = loweredOwnerOf(source, statement);
  if (lowered) return lowered;
  const [block, owner] = source.ancestorsOf(statement);
  if (isDirective(statement) && block?.type === "Program") return block;
  if (isDirective(statement) && isFunction(owner)) return owner;
  if (!/^["']/.test(source.textOf(statement))) {
    source.fail(
      statement,
      "A directive cannot be in backticks or parentheses.",
      `Write "use ${kind}" in plain quotes.`,
    );
  }
  return source.fail(
    statement,
    `"use ${kind}" has no effect here.`,
    "Make it the first statement of a function, or of the file (above the imports).",
  );
}

function exportedValues(source: SourceModule): Node[] {
  const resolve = (node: Node | null | undefined): Node[] => {
    const value = node && unwrap(node);
    if (value?.type !== "Identifier") return value ? [value] : [];
    const declared = source.valueOf(source.bindingOf(value));
    return declared ? [unwrap(declared)] : [];
  };
  return source.program.body.flatMap((statement) => {
    if (statement.type === "ExportDefaultDeclaration") return resolve(statement.declaration);
    if (statement.type !== "ExportNamedDeclaration") return [];
    const { declaration, specifiers } = statement;
    if (declaration?.type === "VariableDeclaration")
      return declaration.declarations.flatMap(({ init }) => resolve(init));
    return [...resolve(declaration), ...specifiers.flatMap(({ local }) => resolve(local))];
  });
}

function checkForm(source: SourceModule, node: FunctionNode, kind: Kind, hasOwnDirective: boolean): void {
  const parent = source.parentOf(node);
  const role = parent?.type === "MethodDefinition" || parent?.type === "Property" ? parent.kind : undefined;
  if (role === "set" || role === "constructor" || (role === "get" && kind === "workflow")) {
    const form = { get: "getter", set: "setter", constructor: "constructor" }[role];
    source.fail(node, `A ${form} cannot be a ${kind}.`, "Move the code to an async method.");
  }
  if (node.generator) {
    source.fail(node, `A generator cannot be a ${kind}.`, "Return an array, or write each item to getWritable().");
  }
  // A package that was compiled for an older target has lost its async keywords.
  if (kind === "step" || node.async || source.origin.isDependency) return;
  if (hasOwnDirective) source.fail(node, `A "use ${kind}" function must be async.`, "Add the async keyword.");
  source.fail(
    node,
    `Every function that a "use ${kind}" file exports must be async.`,
    "Add the async keyword, or move this function to another file.",
  );
}
