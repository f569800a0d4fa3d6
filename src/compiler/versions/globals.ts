// What the app puts on globals. A version has its own where all the code that uses one can be redirected.
import type { Node } from "oxc-parser";
import type { Analysis } from "../bundle/planner.ts";
import { groupBy, reachable } from "../collections.ts";
import { libraryIn, type Site } from "../graph/links.ts";
import { isInstalled } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { type GlobalWrite, globalUsesIn, globalWritesIn, usesGlobalsFreely } from "../sharing/globals.ts";
import type { Units } from "../sharing/partition.ts";
import { deferrersOf, directiveAround, isLazy } from "../sharing/timing.ts";
import { contains, isFunction } from "../syntax.ts";
import { type AppPiece, hashOf } from "./archive.ts";
import { loadersOf } from "./loaders.ts";

const escaped = (name: string): string => name.replace(/\W/g, "\\$&");
const hasWord = (text: string, name: string): boolean => new RegExp(`(?<![\\w$])${escaped(name)}(?![\\w$])`).test(text);

/** A common word is no sign by itself that a package means the global. */
function mayUseGlobal(text: string, name: string): boolean {
  if (!text.includes(name)) return false;
  const asGlobal = new RegExp(
    `(\\b(globalThis|self|global|window)\\??(\\.|\\[["'])|typeof )${escaped(name)}(?![\\w$])`,
  );
  return /^[a-z]/.test(name) ? asGlobal.test(text) : hasWord(text, name);
}

/** Whether a version's code makes the write by itself, with no handler. */
function isSelfMade(analysis: Analysis, write: Site): boolean {
  const takesNothing = deferrersOf(write).every((outer) => isFunction(outer) && outer.params.length === 0);
  return directiveAround(write) === "step" || (isLazy(write) && takesNothing) || loadersOf(analysis, [write]).size > 0;
}

function isBeyondReach({ links: { graph }, partition, modules }: Analysis, name: string): boolean {
  const isInWorkflow = (use: Site): boolean =>
    partition.own.has(use.file.top.unitOf(use.node) as Unit) && directiveAround(use) !== "step";
  return (
    name in globalThis ||
    modules.some((file) => file.text.includes(name) && globalUsesIn(file, name).some(isInWorkflow)) ||
    graph.paths.some((path) => !graph.isModule(path) && mayUseGlobal(graph.files.get(path).text, name))
  );
}

/** By name, the writes to each global of which a version has its own. */
export function ownGlobalsOf(analysis: Analysis): Map<string, GlobalWrite[]> {
  const writes = groupBy(analysis.modules.flatMap(globalWritesIn), ({ path: [name = ""] }) => name);
  const isOwn = ([name, all]: [string, GlobalWrite[]]): boolean => {
    const assignments = all.filter(({ path, node }) => path.length === 1 && node.type === "MemberExpression");
    return (
      assignments.length > 0 &&
      assignments.every((each) => isSelfMade(analysis, each)) &&
      !isBeyondReach(analysis, name)
    );
  };
  const own = [...writes].filter(isOwn);
  return new Map(own.length > 0 && analysis.modules.some(usesGlobalsFreely) ? [] : own);
}

/** The code that decides what a write writes. */
function codeBehind(analysis: Analysis, write: Site): string[] {
  const { links, partition } = analysis;
  const { file, node } = write;
  const whole: Node = node.type === "MemberExpression" ? (file.source.parentOf(node) ?? node) : node;
  const used = links.usesInFile(file).filter((use) => contains(whole, use.node));
  const sources = reachable(
    used.map(({ source }) => source),
    (source) =>
      source.kind === "variable"
        ? source.units.flatMap((unit) => links.usesIn(source.file, unit)).map((use) => use.source)
        : [],
  );
  const variables = [...sources].filter((source) => source.kind === "variable");
  const units: Units = new Map([
    ...variables.flatMap(({ file, units }) => units.map((unit): [Unit, SourceFile] => [unit, file])),
    ...loadersOf(analysis, [write, ...variables.flatMap((variable) => partition.writesTo(variable))]),
  ]);
  const data = [...sources].flatMap((source) => libraryIn(source)?.path ?? []).filter((path) => !isInstalled(path));
  return [
    file.source.textOf(whole),
    ...[...units].map(([unit, { source }]) => source.textOf(unit.node)),
    ...data.map((path) => links.graph.files.get(path).text),
  ];
}

/** By path, such as `app.mode`, a hash of the code that sets it. A path that only running the code tells is "". */
export function describeGlobals(analysis: Analysis): Record<string, string> {
  const all = analysis.modules.flatMap(globalWritesIn);
  // A call such as `caches.default.put(...)` changes nothing of the app's.
  const isSetting = ({ node, file, path: [name] }: GlobalWrite): boolean =>
    node.type === "MemberExpression" ||
    /^(Object|Reflect)\./.test(file.source.textOf(node)) ||
    all.some((other) => other.node.type === "MemberExpression" && other.path.join() === name);
  const byPath = [...groupBy(all.filter(isSetting), ({ path }) => path.join("."))].sort(([a], [b]) => (a < b ? -1 : 1));
  const hash = (writes: Site[]): string =>
    hashOf(
      writes
        .flatMap((write) => codeBehind(analysis, write))
        .sort()
        .join()
        .replace(/\s+/g, ""),
    );
  return Object.fromEntries(byPath.map(([path, writes]) => [path, hash(writes)]));
}

/** The globals that a kept version takes from the app, and that the app no longer sets as it did. */
export function changedGlobals(
  { code, globals = {}, ownGlobals = [] }: AppPiece,
  newest: Record<string, string>,
): string[] {
  return Object.keys({ ...globals, ...newest }).filter((path) => {
    const keys = path.split(".");
    if (globals[path] === newest[path] || ownGlobals.includes(keys[0] ?? "")) return false;
    return path === "" || keys.every((key) => hasWord(code, key));
  });
}
