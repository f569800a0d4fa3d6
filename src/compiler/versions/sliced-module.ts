// One of the app's modules as a version has it. It keeps its exports, but those outside the slice are empty.
import type { ImportDeclaration, Node } from "oxc-parser";
import { LENT } from "../bundle/lending.ts";
import { groupBy } from "../collections.ts";
import { compileDefinitions } from "../definitions.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { Output, render, startOf, withInlineMap } from "../output.ts";
import { globalUsesIn, globalWritesIn } from "../sharing/globals.ts";
import { runsAtLoad } from "../sharing/timing.ts";
import { hashOf, SPECIFIERS } from "./archive.ts";
import { describeUnit } from "./set-ups.ts";

const quote = JSON.stringify;

export interface Outline {
  isKept(unit: Unit): boolean;
  /** The top-level names that are used. */
  names: Set<string>;
  /** Whether a module must be loaded though nothing of it is used. */
  isNeeded(specifier: string, isBare: boolean): boolean;
  /** For a statement that configures shared packages, the hash of their piece. */
  guardOf(unit: Unit): string | undefined;
  /** The globals that the version has to itself, and the module that holds them. */
  globals: { names: string[]; module: string };
  /** What the module lends to the workflow bundle. */
  epilogue: string | undefined;
}

function importsIn(file: SourceFile, statement: ImportDeclaration, { names, isNeeded }: Outline): string {
  const { source, specifiers } = statement;
  const exported = [...file.top.exports.values()];
  const attributes = file.text.slice(source.end, statement.end).replace(/;?\s*$/, ";");
  const used = specifiers.flatMap(({ local }) => {
    const name = file.top.imports.get(local.name)?.name;
    if (name === undefined || !(names.has(local.name) || exported.includes(local.name))) return [];
    const isMisplaced = source.value === "cloudflare:workers" && name === "NonRetryableError";
    const clause = name === "*" ? `* as ${local.name}` : `{ ${quote(name)} as ${local.name} }`;
    return `import ${clause} from ${quote(isMisplaced ? "cloudflare:workflows" : source.value)}${attributes}`;
  });
  if (used.length > 0) return used.join(" ");
  return isNeeded(source.value, specifiers.length === 0) ? `import ${quote(source.value)}${attributes}` : ";";
}

/** Declares what a statement did, so that whatever exports or imports those names still links. */
function placeholderFor(statement: Node, units: Unit[]): string {
  const names = units.flatMap((unit) => unit.names).filter((name) => name !== "default");
  const declared = names.length > 0 ? `var ${names.join(", ")};` : ";";
  if (statement.type === "ExportDefaultDeclaration") return `${declared} export default void 0;`;
  return statement.type === "ExportNamedDeclaration" && names.length > 0 ? `export ${declared}` : declared;
}

function dropUnits({ top }: SourceFile, { text }: Output, { isKept }: Outline): void {
  const declared = new Set<string>();
  const isNew = (name: string): boolean => declared.size < declared.add(name).size;
  for (const [statement, units] of groupBy(top.units, (unit) => unit.statement)) {
    const dropped = units.filter((unit) => !isKept(unit));
    if (dropped.length === units.length) {
      const undeclared = units.map((unit) => ({ ...unit, names: unit.names.filter(isNew) }));
      text.update(startOf(statement), statement.end, placeholderFor(statement, undeclared));
      continue;
    }
    for (const { node, names } of dropped) {
      text.update(node.start, node.end, names.map((name) => `${name} = void 0`).join(", ") || "{} = 0");
    }
  }
}

/** Versions share an instance of a package, which only one of them may configure. */
function guardSetUps(file: SourceFile, { text }: Output, { guardOf }: Outline): void {
  for (const [at, unit] of file.top.units.entries()) {
    const piece = guardOf(unit);
    if (piece === undefined) continue;
    text.prependRight(unit.node.start, `if (__isFirst${at}(${quote(hashOf(describeUnit(unit, file)))})) `);
    text.append(`\nimport { __perdureIsFirst as __isFirst${at} } from ${quote(SPECIFIERS.piece + piece)};`);
  }
}

function redirectGlobals(file: SourceFile, { text }: Output, { isKept, globals }: Outline): void {
  const uses = globals.names
    .flatMap((name) => globalUsesIn(file, name))
    .filter(({ node }) => isKept(file.top.unitOf(node) as Unit));
  for (const { node } of uses) {
    const parent = file.source.parentOf(node);
    const name = file.source.textOf(node);
    const key = parent?.type === "Property" && parent.shorthand ? `${name}: ` : "";
    if (node.type === "MemberExpression") text.update(node.object.start, node.object.end, "__perdureGlobals");
    else text.update(node.start, node.end, `${key}__perdureGlobals.${name}`);
  }
  if (uses.length > 0) text.append(`\nimport { globals as __perdureGlobals } from ${quote(globals.module)};`);
}

/** The other globals are the newest app's, so an older version only fills in those that it lacks. */
function spareGlobals(file: SourceFile, { text }: Output, { isKept, globals }: Outline): void {
  const { source, top } = file;
  for (const write of globalWritesIn(file).filter(({ path: [name = ""] }) => !globals.names.includes(name))) {
    const assignment = source.parentOf(write.node);
    if (assignment?.type !== "AssignmentExpression" || assignment.left !== write.node) continue;
    const isStatement = source.parentOf(assignment)?.type === "ExpressionStatement";
    if (assignment.operator !== "=" || !isStatement || !runsAtLoad(write) || !isKept(top.unitOf(assignment) as Unit))
      continue;
    text.appendLeft(file.text.indexOf("=", write.node.end), "??");
  }
}

export function compileSlicedModule(file: SourceFile, outline: Outline): string {
  const { source, top, found } = file;
  const output = new Output(source);
  for (const statement of source.program.body) {
    if (statement.type !== "ImportDeclaration" || statement.importKind === "type") continue;
    output.text.update(statement.start, statement.end, importsIn(file, statement, outline));
  }
  dropUnits(file, output, outline);
  redirectGlobals(file, output, outline);
  const classes = found.classes.filter(({ node }) => outline.isKept(top.unitOf(node) as Unit));
  compileDefinitions(source, output, { ...found, classes });
  guardSetUps(file, output, outline);
  spareGlobals(file, output, outline);
  if (outline.epilogue) {
    const lending = outline.epilogue.replace(LENT, "__perdureLoans");
    output.text.append(`\nimport { loans as __perdureLoans } from "perdure/internal"; ${lending}`);
  }
  return withInlineMap(render(output.finish(), file.origin));
}
