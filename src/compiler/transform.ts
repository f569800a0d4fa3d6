// The source-to-source transform that both bundlers run on each file.
import type { SourceMap } from "magic-string";
import { findStoredClasses } from "./classes.ts";
import { findDirectives } from "./directives.ts";
import { checkUnique, type Definition, Ids } from "./ids.ts";
import { isolateModuleState } from "./module-state.ts";
import type { Origin } from "./origin.ts";
import { Output } from "./output.ts";
import { Rewriter } from "./rewrite.ts";
import { SourceModule } from "./source-module.ts";
import { keyName } from "./syntax.ts";

export interface Transformed {
  code: string;
  map: SourceMap;
  definitions: Definition[];
}

// These only spare most files the parser, so they may match too much.
const OF_INTEREST = /["']use (step|workflow)["']|workflow-serialize|WORKFLOW_SERIALIZE|NonRetryableError/;
const OF_INTEREST_IN_APP = /["'`]\s*use|(step|flow)\w?\s*["'`]|extends\s+[\w$.]*Error|@perdure-/i;

/** Gives nothing when the file needs no change. Throws a `CompileError` for a misuse. */
export function transform(text: string, origin: Origin): Transformed | undefined {
  if (!OF_INTEREST.test(text) && (origin.isDependency || !OF_INTEREST_IN_APP.test(text))) return undefined;
  const source = SourceModule.parse(text.replace(/^\uFEFF/, ""), origin);

  const output = new Output(source);
  const ids = new Ids(source);
  const { functions, statements } = findDirectives(source);
  // Without its directives, compiled code is left alone if it is ever compiled again.
  for (const statement of statements) output.text.update(statement.start, statement.end, ";");
  isolateModuleState(source, functions, output);

  for (const node of findStoredClasses(source, [...functions.keys()])) {
    output.runFirst(
      node.body,
      `${output.helper("registerClass")}(${JSON.stringify(ids.assign("class", node))}, this);`,
    );
  }
  const durable = [...functions].map(([node, kind]) => ({ node, kind, id: ids.assign(kind, node) }));
  checkUnique(ids.definitions);
  new Rewriter(source, output, durable).rewriteAll();
  redirectNonRetryableError(source, output);

  return output.text.hasChanged() ? { ...output.finish(), definitions: ids.definitions } : undefined;
}

/** Popular guides import `NonRetryableError` from "cloudflare:workers", which does not have it. */
function redirectNonRetryableError(source: SourceModule, { text }: Output): void {
  for (const statement of source.program.body) {
    if (statement.type !== "ImportDeclaration" || statement.importKind === "type") continue;
    if (statement.source.value !== "cloudflare:workers") continue;
    const named = statement.specifiers.filter((specifier) => specifier.type === "ImportSpecifier");
    for (const [index, specifier] of named.entries()) {
      if (keyName(specifier.imported, false) !== "NonRetryableError") continue;
      const listEnd = source.code.lastIndexOf("}", statement.source.start);
      text.update(specifier.start, named[index + 1]?.start ?? listEnd, "");
      text.prependRight(statement.start, `import { ${source.textOf(specifier)} } from "cloudflare:workflows"; `);
    }
  }
}
