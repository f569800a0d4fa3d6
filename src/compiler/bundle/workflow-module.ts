// A file as the workflow bundle has it: its steps are stubs, and only what workflow code needs is left.
import type { Node } from "oxc-parser";
import { compileDefinitions } from "../definitions.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Mention, Unit } from "../graph/top-level.ts";
import { Output, render, startOf, withInlineMap } from "../output.ts";
import { callOf } from "../roles.ts";
import { directiveAround } from "../sharing/timing.ts";
import type { SourceModule } from "../source-module.ts";
import { contains, statementsOf } from "../syntax.ts";

/** The object through which a file of the bundle gets all that it does not evaluate itself. */
export const IMPORTS = "__perdureImports";

/** What the bundle imports from a file so that it is evaluated, whatever its package says about side effects. */
export const MARKER = "__perdureEvaluated";

export const exportedAs = (name: string): string => (name === "default" ? name : `__perdure_${name}`);

export interface ModuleOutline {
  units: Set<Unit>;
  /** The import declarations that take the place of the file's own. */
  imports: string[];
  /** The mentions that go through `IMPORTS`. */
  indirect: Mention[];
}

/** Empties the steps that are left, and registers them and the workflows and classes with the execution. */
function compileStubs(file: SourceFile, output: Output, isKept: (node: Node) => boolean): string {
  const { source, found } = file;
  const isLeft = (node: Node): boolean => isKept(node) && directiveAround({ file, node }) !== "step";
  const functions = found.functions.filter(({ node }) => isLeft(node));
  for (const { kind, node } of functions) {
    if (kind === "step" && node.body) output.text.update(node.body.start, node.body.end, "{}");
  }
  const classes = found.classes.filter(({ node }) => isLeft(node));
  compileDefinitions(source, output, { ...found, functions, classes, directives: found.directives.filter(isLeft) });
  return withInlineMap(render(output.finish(), file.origin));
}

function redirect({ source }: SourceFile, { text }: Output, { node, name }: Mention): void {
  const [parent, grandparent] = source.ancestorsOf(node);
  const property = parent?.type === "AssignmentPattern" && parent.left === node ? grandparent : parent;
  const isShorthand = property?.type === "Property" && property.shorthand;
  const member = `${IMPORTS}.${name}`;
  const isTag = source.parentOf(source.withWrappers(node))?.type === "TaggedTemplateExpression";
  const isCalled = isTag || (callOf(source, node)?.type === "CallExpression" && grandparent?.type !== "Decorator");
  if (isShorthand) text.update(node.start, node.end, `${name}: ${member}`);
  // It must not be called as a method, since native functions refuse a strange `this`.
  else if (isCalled) text.update(node.start, node.end, `${startsLine(source, node) ? ";" : ""}(0, ${member})`);
  else text.update(node.start, node.end, member);
}

/** Whether a bracket here could continue the statement before. */
function startsLine(source: SourceModule, node: Node): boolean {
  const statement = source.ancestorsOf(node).find(({ type }) => type === "ExpressionStatement");
  const block = statement && source.parentOf(statement);
  return statement?.start === node.start && block !== undefined && statementsOf(block) !== undefined;
}

/** One of the app's ES modules. Gives the code with its source map. */
export function compileAppModule(file: SourceFile, { units, imports, indirect }: ModuleOutline): string {
  const { source, top } = file;
  const output = new Output(source);
  const statements = new Set([...units].map(({ statement }) => statement));
  for (const statement of source.program.body) {
    if (!statements.has(statement)) output.text.update(startOf(statement), statement.end, ";");
  }
  for (const unit of top.units) {
    // A declarator that declares nothing keeps the commas around it right.
    if (!units.has(unit) && statements.has(unit.statement))
      output.text.update(unit.node.start, unit.node.end, "{} = 0");
  }
  for (const mention of indirect) redirect(file, output, mention);
  const names = new Set([...units].flatMap(({ names }) => names).filter((name) => name !== "default"));
  const exports = [...names].map((name) => `${name} as ${exportedAs(name)}`);
  output.text.append(`\n;${imports.join(" ")} export { ${exports.join(", ")} }; export const ${MARKER} = 0;`);
  return compileStubs(file, output, (node) => units.has(top.unitOf(node) as Unit));
}

/** A file of a library. It is taken whole, but for the imports that only its steps use. */
export function compileLibraryFile(file: SourceFile): string {
  const { source } = file;
  const output = new Output(source);
  for (const statement of source.program.body) {
    if (statement.type !== "ImportDeclaration" || statement.specifiers.length === 0) continue;
    const isUsed = source.references.some(
      ({ node, binding }) => binding && contains(statement, binding.node) && directiveAround({ file, node }) !== "step",
    );
    if (!isUsed) output.text.update(statement.start, statement.end, ";");
  }
  return compileStubs(file, output, () => true);
}
