// The source-to-source transform that both bundlers run on each file of the app.
import MagicString, { type SourceMap } from "magic-string";
import { compileDefinitions, findDefinitions, mayDefine } from "./definitions.ts";
import type { Definition } from "./ids.ts";
import type { Origin } from "./origin.ts";
import { Output, render } from "./output.ts";
import { SourceModule } from "./source-module.ts";
import { keyName } from "./syntax.ts";

export interface Transformed {
  code: string;
  map: SourceMap;
  definitions: Definition[];
}

/** What the workflow bundle needs of a file: statements to go before all of its own, and after. */
export interface Additions {
  prelude?: string;
  epilogue?: string;
}

/** Gives nothing when the file needs no change. Throws a `CompileError` for a misuse. */
export function transform(raw: string, origin: Origin, { prelude, epilogue }: Additions = {}): Transformed | undefined {
  const code = raw.replace(/^\uFEFF/, "");
  const isOfInterest = mayDefine(code, origin) || code.includes("NonRetryableError");
  if (!isOfInterest && !prelude && !epilogue) return undefined;
  const { text, definitions } = isOfInterest ? compile(code, origin) : { text: new MagicString(code), definitions: [] };
  if (prelude) text.prependLeft(/^#!.*\s*/.exec(code)?.[0].length ?? 0, prelude);
  if (epilogue) text.append(`\n;${epilogue}`);
  return text.hasChanged() ? { ...render(text, origin), definitions } : undefined;
}

function compile(code: string, origin: Origin): { text: MagicString; definitions: Definition[] } {
  const source = SourceModule.parse(code, origin);
  const output = new Output(source);
  const found = findDefinitions(source);
  compileDefinitions(source, output, found);
  redirectNonRetryableError(source, output);
  return { text: output.finish(), definitions: found.definitions };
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
