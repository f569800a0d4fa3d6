// The workflows, steps and storable classes of one file, and the edits that register them.
import type { Node } from "oxc-parser";
import { findStoredClasses } from "./classes.ts";
import { findDirectives } from "./directives.ts";
import { checkUnique, type Definition, Ids } from "./ids.ts";
import type { Origin } from "./origin.ts";
import type { Output } from "./output.ts";
import { type DurableFunction, Rewriter } from "./rewrite.ts";
import type { SourceModule } from "./source-module.ts";

export interface Definitions {
  functions: DurableFunction[];
  classes: { node: Node & { body: Node }; id: string }[];
  directives: Node[];
  definitions: Definition[];
}

// These only spare most files the parser, so they may match too much.
const OF_INTEREST = /["']use (step|workflow)["']|workflow-serialize|WORKFLOW_SERIALIZE/;
const OF_INTEREST_IN_APP = /["'`]\s*use|(step|flow)\w?\s*["'`]|extends\s+[\w$.]*Error|@perdure-/i;

export const mayDefine = (text: string, { isDependency }: Origin): boolean =>
  OF_INTEREST.test(text) || (!isDependency && OF_INTEREST_IN_APP.test(text));

/** Throws a `CompileError` for a misuse. */
export function findDefinitions(source: SourceModule): Definitions {
  const ids = new Ids(source);
  const { functions: kinds, statements: directives } = findDirectives(source);
  const classes = findStoredClasses(source, [...kinds.keys()]).map((node) => ({ node, id: ids.assign("class", node) }));
  const functions = [...kinds].map(([node, kind]) => ({ node, kind, id: ids.assign(kind, node) }));
  checkUnique(ids.definitions);
  return { functions, classes, directives, definitions: ids.definitions };
}

export function compileDefinitions(source: SourceModule, output: Output, found: Definitions): void {
  // Without its directives, compiled code is left alone if it is ever compiled again.
  for (const { start, end } of found.directives) output.text.update(start, end, ";");
  for (const { node, id } of found.classes) {
    output.runFirst(node.body, `${output.helper("registerClass")}(${JSON.stringify(id)}, this);`);
  }
  new Rewriter(source, output, found.functions).rewriteAll();
}
