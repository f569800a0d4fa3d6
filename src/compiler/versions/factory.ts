// Turns the bundle of some packages into a function, so that one copy of the code can make any number of instances.
import { parseSync } from "oxc-parser";
import { keyName } from "../syntax.ts";

export interface Factory {
  /** The bundle's import statements, which are left to whoever calls the function. */
  imports: string;
  /** The names that those declare, as the function's parameters. */
  parameters: string;
  /** An async function that evaluates the bundle, and gives its exports. */
  code: string;
}

/** `bundle` is esbuild's, which exports nothing but its own variables, in a list. */
export function factoryOf(bundle: string): Factory {
  const { body } = parseSync("packages.mjs", bundle).program;
  const textOf = (statements: { start: number; end: number }[]): string =>
    statements.map(({ start, end }) => bundle.slice(start, end)).join("\n");
  const imports = body.filter((statement) => statement.type === "ImportDeclaration");
  const parameters = imports.flatMap(({ specifiers }) => specifiers.map(({ local }) => local.name)).join(", ");
  const getters = body
    .flatMap((statement) => (statement.type === "ExportNamedDeclaration" ? statement.specifiers : []))
    .map(
      ({ exported, local }) => `get ${JSON.stringify(keyName(exported, false))}() { return ${keyName(local, false)}; }`,
    );
  const rest = textOf(body.filter(({ type }) => !/^(Import|ExportNamed)Declaration$/.test(type)));
  return {
    imports: textOf(imports),
    parameters,
    code: `async function (${parameters}) {\n${rest}\n;return { ${getters.join(", ")} }; }`,
  };
}
