// Warns where the routes' copy of a workflow file drops a declaration that changes something which routes can read.
import type { Analysis } from "./bundle/planner.ts";
import { reachable } from "./collections.ts";
import { type Diagnostic, formatPosition } from "./compile-error.ts";
import { libraryIn, type Site, type Use, type Variable } from "./graph/links.ts";
import type { SourceFile } from "./graph/source-file.ts";
import type { Unit } from "./graph/top-level.ts";
import { unitsDroppedFromRoutes } from "./references.ts";
import { globalWritesIn } from "./sharing/globals.ts";
import { callsOn } from "./sharing/package-calls.ts";
import { isUnreadable, writeMadeBy } from "./sharing/package-writes.ts";
import { Shapes } from "./sharing/shapes.ts";
import { deferrersOf, directiveAround, isLazy } from "./sharing/timing.ts";
import { contains } from "./syntax.ts";

/** Whether the place runs when `code`, a function or a declaration, does. */
const runsWith = (code: Site, site: Site): boolean =>
  site.file === code.file && contains(code.node, site.node) && (deferrersOf(site).at(-1) ?? code.node) === code.node;

/** The declaration, and the app's functions that are called while it is evaluated. */
function codeRunBy(declaration: Site, shapes: Shapes): Site[] {
  const sites = new Map([[declaration.node, declaration]]);
  for (const code of sites.values()) {
    const { file } = code;
    for (const node of file.source.nodes) {
      if ((node.type !== "CallExpression" && node.type !== "NewExpression") || !runsWith(code, { file, node }))
        continue;
      const callee = shapes.ofCallee({ file, node: node.callee });
      if (callee.kind === "function" && !sites.has(callee.node)) sites.set(callee.node, callee);
    }
  }
  return [...sites.values()];
}

function visibleWrite({ links, partition }: Analysis, code: Site[], dropped: Set<Unit>): Site | undefined {
  const isRun = (site: Site): boolean => code.some((each) => runsWith(each, site));
  // A cache that only the called code touches is filled again by whoever calls it.
  const hasOtherReader = (variable: Variable): boolean =>
    [...variable.file.top.exports.values()].includes(variable.name) ||
    links.accessesOf(variable).some((use) => !isRun(use) && !dropped.has(use.unit) && !directiveAround(use));
  const variablesIn = (file: SourceFile, unit: Unit | undefined): Variable[] =>
    (unit ? links.usesIn(file, unit) : [])
      .flatMap(({ source }) => links.expand(source))
      .filter((source) => source.kind === "variable");
  const variables = reachable(
    code.flatMap(({ file, node }) => variablesIn(file, file.top.unitOf(node))),
    ({ file, units }) => units.flatMap((unit) => variablesIn(file, unit)),
  );
  return [
    ...[...variables].filter(hasOtherReader).flatMap((each) => partition.writesTo(each)),
    ...[...new Set(code.map(({ file }) => file))].flatMap(globalWritesIn),
  ].find((write) => isRun(write) && !isLazy(write));
}

/** Any route may import the same package, so what it keeps counts as read. */
function writeInPackage({ links, partition }: Analysis, code: Site[]): Site | undefined {
  const isRun = (site: Site): boolean => code.some((each) => runsWith(each, site));
  const usesIn = ({ file }: Site): Use[] => links.usesInFile(file);
  // An alias of a package's function may be declared in another file.
  const aliases = code.flatMap(usesIn).flatMap(({ source }) => (source.kind === "variable" ? source.file : []));
  const files = new Set([...code.map(({ file }) => file), ...aliases]);
  const uses = [...files].flatMap((file) => links.usesInFile(file));
  for (const call of uses.flatMap((use) => callsOn(links, use)).filter(isRun)) {
    const write = writeMadeBy(links.graph, call) ?? (isUnreadable(links.graph, call) && call);
    if (write) return write;
  }
  const libraries = new Set(uses.flatMap(({ source }) => libraryIn(source)?.name ?? []));
  return [...libraries].flatMap((name) => partition.writesTo(name)).find(isRun);
}

/** Only the whole program shows what a call does, and a framework's bundler hands over one file at a time. */
export function lostEffects(analysis: Analysis): Diagnostic[] {
  const shapes = new Shapes(analysis.links);
  return analysis.modules.flatMap((file) => {
    if (file.found.functions.length === 0) return [];
    const dropped = new Set(unitsDroppedFromRoutes(file.source, file.top, file.found));
    return [...dropped].flatMap(({ node, names: [name] }): Diagnostic[] => {
      if (node.type !== "VariableDeclarator" && node.type !== "ClassDeclaration") return [];
      const code = codeRunBy({ file, node }, shapes);
      const write = name !== undefined && (visibleWrite(analysis, code, dropped) ?? writeInPackage(analysis, code));
      if (!write) return [];
      const where = formatPosition(write.file.source.positionOf(write.node));
      return [
        {
          position: file.source.positionOf(node),
          problem: `Only runs use \`${name}\`, so routes do not evaluate it, and will not see any change that it makes at ${where}.`,
          fix: `Export \`${name}\` to keep it in routes. If they do not need the change, move it to a file that only steps use.`,
        },
      ];
    });
  });
}
