// The comments that keep an old id after a move or a rename, and those that say what runs share.
import type { Comment, Node } from "oxc-parser";
import { SCRIPT_EXTENSION } from "./origin.ts";
import type { SourceModule } from "./source-module.ts";
import { isClass, isDirective, isFunction, unwrap } from "./syntax.ts";

export interface KeptId {
  comment: Comment;
  kind?: string;
  module?: string;
  name: string;
}

export type Sharing = "shared" | "per-run";

export interface Pragmas {
  module?: string;
  ids: Map<Node, KeptId>;
  /** By top-level statement. */
  sharing: Map<Node, Sharing>;
}

const KNOWN = "@perdure-id or @perdure-module for ids, and @perdure-shared or @perdure-per-run for state";
const PRAGMA = /^[\s*]*@perdure-(\S*)[ \t]*("[^"\n]*"|\S*)/gm;
const ID = /^(?:(step|workflow|class)\/\/(.+?)\/\/)?((?!.*\/\/)[^./].*)$/;

export function readPragmas(source: SourceModule): Pragmas {
  const pragmas: Pragmas = { ids: new Map(), sharing: new Map() };
  for (const comment of source.comments) {
    for (const [, tag, text = ""] of comment.value.matchAll(PRAGMA)) {
      const value = text.replace(/^["'`]|["'`]$/g, "");
      if (tag === "id") pragmas.ids.set(targetOf(source, comment), parseId(source, comment, value));
      else if (tag === "shared" || tag === "per-run") pragmas.sharing.set(statementAfter(source, comment, tag), tag);
      else if (tag !== "module") source.fail(comment, `@perdure-${tag} is unknown.`, `Use ${KNOWN}.`);
      else if (pragmas.module) source.fail(comment, "This file already has a @perdure-module.", "Keep one of them.");
      else pragmas.module = parseModule(source, comment, value);
    }
  }
  return pragmas;
}

function statementAfter(source: SourceModule, comment: Comment, tag: Sharing): Node {
  const next = source.program.body.find(({ end }) => end > comment.start);
  if (next && next.start >= comment.end) return next;
  return source.fail(
    comment,
    `This @perdure-${tag} belongs to nothing.`,
    "Put it right above an import or a declaration at the top level of the file.",
  );
}

function parseModule(source: SourceModule, comment: Comment, value: string): string {
  const module = value.replaceAll("\\", "/").replace(SCRIPT_EXTENSION, "");
  const isPath = /^(\.\.?\/|@)/.test(module) || (source.origin.module[0] !== "." && module !== "");
  if (isPath && !module.includes("//")) return module;
  return source.fail(
    comment,
    "@perdure-module needs the file's old path, starting at the app's root with ./",
    "Write it as in the old ids, such as: @perdure-module ./src/order",
  );
}

function parseId(source: SourceModule, comment: Comment, value: string): KeptId {
  const [, kind, module, name] = ID.exec(value) ?? [];
  if (name) return { comment, kind, module, name };
  return source.fail(
    comment,
    "@perdure-id needs the old name or the whole old id.",
    "Write it like `@perdure-id charge` or `@perdure-id step//./src/order//charge`.",
  );
}

/** The function or class that a comment stands above, or whose directive it stands above. */
function targetOf(source: SourceModule, comment: Comment): Node {
  const next = source.nodes.find((node) => node.type !== "Program" && node.start >= comment.end);
  const target = next && (isDirective(next) ? source.ancestorsOf(next)[1] : definedBy(next));
  if (target) return target;
  return source.fail(comment, "This @perdure-id belongs to nothing.", "Put it right above a function or a class.");
}

function definedBy(node: Node | null | undefined): Node | undefined {
  const inner = node && unwrap(node);
  if (isFunction(inner) || isClass(inner)) return inner;
  switch (inner?.type) {
    case "ExportNamedDeclaration":
    case "ExportDefaultDeclaration":
      return definedBy(inner.declaration);
    case "VariableDeclaration":
      return definedBy(inner.declarations[0]?.init);
    case "ReturnStatement":
      return definedBy(inner.argument);
    case "Property":
    case "MethodDefinition":
    case "PropertyDefinition":
      return definedBy(inner.value);
    default:
      return undefined;
  }
}
