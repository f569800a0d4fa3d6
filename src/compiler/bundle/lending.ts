// The app's own instance of a module lends workflow code what the bundle does not evaluate.
import type { SourceFile } from "../graph/source-file.ts";
import { isConstant } from "../sharing/shapes.ts";

/** By top-level name: the members that are lent of a namespace, or "all" of the value. */
export type Loans = Map<string, Set<string> | "all">;

const quote = JSON.stringify;

function accessors(file: SourceFile, name: string, members: Set<string> | "all"): string {
  if (members !== "all") {
    const getters = [...members].map((member) => `get ${quote(member)}() { return ${name}[${quote(member)}]; }`);
    return `${quote(name)}: { ${getters.join(", ")} }`;
  }
  const getter = `get ${quote(name)}() { return ${file.top.loads.get(name) ?? name}; }`;
  const isAssignable = file.top.variables
    .get(name)
    ?.some(({ node }) => node.type === "VariableDeclarator" && !isConstant(file, node));
  return isAssignable ? `${getter}, set ${quote(name)}(__value) { ${name} = __value; }` : getter;
}

/** It imports nothing, so that a module which has nothing else to do with Perdure does not come to load it. */
export function lendingStatement(file: SourceFile, loans: Loans): string {
  const members = [...loans].map(([name, lent]) => accessors(file, name, lent));
  return `(globalThis[globalThis.Symbol.for("perdure.lent")] ??= {})[${quote(file.origin.file)}] = { ${members.join(", ")} };`;
}

/** For tests, where a module is compiled once and then serves bundles that are yet to be planned. */
export function lendEverything(file: SourceFile): string | undefined {
  if (file.mistake || file.source.isCommonJs || file.top.mentions.length === 0) return undefined;
  return lendingStatement(file, new Map(file.top.mentions.map(({ name }) => [name, "all"])));
}
