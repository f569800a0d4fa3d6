// Writes out the imports that a framework would add by itself, so that the compiler can follow them.
import MagicString from "magic-string";
import { CompileError } from "../compiler/compile-error.ts";
import { SourceModule } from "../compiler/source-module.ts";
import { keyName } from "../compiler/syntax.ts";

export interface AutoImport {
  from: string;
  /** The exported name: also "default", or "*". */
  name: string;
}

const statementFor = (local: string, { name, from }: AutoImport): string =>
  `import ${name === "*" ? `* as ${local}` : `{ ${name} as ${local} }`} from ${JSON.stringify(from)};`;

/** `barrels` are the modules from which the same names can be imported by hand. */
export function addAutoImports(code: string, file: string, known: Map<string, AutoImport>, barrels: string[]): string {
  let source: SourceModule;
  try {
    source = SourceModule.parse(code, { file, module: file, isDependency: false });
  } catch (error) {
    // The build reports it, if the file is part of it.
    if (error instanceof CompileError) return code;
    throw error;
  }
  if (source.isCommonJs) return code;
  const text = new MagicString(source.code);
  const wanted = new Map(
    source.references.filter(({ binding }) => !binding).map(({ name }) => [name, known.get(name)]),
  );
  for (const statement of source.program.body) {
    if (statement.type !== "ImportDeclaration" || !barrels.includes(statement.source.value)) continue;
    if (statement.importKind === "type" || statement.specifiers.some(({ type }) => type !== "ImportSpecifier"))
      continue;
    for (const part of statement.specifiers) {
      if (part.type !== "ImportSpecifier" || part.importKind === "type") continue;
      const name = keyName(part.imported, false) ?? "";
      wanted.set(part.local.name, known.get(name) ?? { name, from: statement.source.value });
    }
    text.update(statement.start, statement.end, `;${source.textOf(statement).replace(/[^\n]/g, "")}`);
  }
  const added = [...wanted].flatMap(([local, found]) => (found ? statementFor(local, found) : []));
  return added.length > 0 ? text.append(`\n${added.join("\n")}`).toString() : text.toString();
}
