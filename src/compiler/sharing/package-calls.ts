// The calls that the app makes on a package, and the packages that are known to keep nothing of them.
import type { CallExpression, NewExpression, Node } from "oxc-parser";
import { type Links, libraryIn, type Site, type Use } from "../graph/links.ts";
import { callOf } from "../roles.ts";
import { keyName, unwrap } from "../syntax.ts";

/** What these export makes schemas, tables, tools and routers. Those hold what they are given, and call none of it yet. */
const ONLY_BUILDS_VALUES =
  /^(zod|valibot|arktype|yup|superstruct|(@sinclair\/)?typebox|drizzle-(orm|zod)|ai|@ai-sdk\/.+|workers-ai-provider|hono|@hono\/.+|itty-router)$/;
const MOST_ALIASES = 4;

export const onlyBuildsValues = (library: string): boolean => ONLY_BUILDS_VALUES.test(library);

export interface PackageCall extends Site {
  /** The file of the package that the app imports. */
  path: string;
  /** What leads from that file to the function: an export, then keys, with `RESULT` for each call on the way. */
  names: string[];
}

export const RESULT = "()";
/** Stands for `RESULT` after `new`. */
export const INSTANCE = "new";

function callsThrough(
  links: Links,
  { file, node: inner }: Site,
  names: string[],
  depth: number,
): Omit<PackageCall, "path">[] {
  const node = file.source.withWrappers(inner);
  const parent = file.source.parentOf(node);
  if (!parent) return [];
  const onward = (...more: string[]) => callsThrough(links, { file, node: parent }, [...names, ...more], depth);
  if (callOf(file.source, node) || parent.type === "Decorator" || parent.type === "TaggedTemplateExpression") {
    const next = [...names, parent.type === "NewExpression" ? INSTANCE : RESULT];
    return [{ file, node: parent, names: next }, ...callsThrough(links, { file, node: parent }, next, depth)];
  }
  if (parent.type === "AwaitExpression") return onward();
  if (parent.type === "MemberExpression" && parent.object === node)
    return onward(keyName(parent.property, parent.computed) ?? "");
  // As in `names.map(enrol)`.
  if (parent.type === "CallExpression" && !names.some(isResult) && isVisitor(parent))
    return [{ file, node: parent, names: [...names, RESULT] }];
  if (parent.type !== "VariableDeclarator" || depth === MOST_ALIASES || names.some(isResult)) return [];
  return aliasesIn(parent.id).flatMap(([alias, ...keys]) => {
    const variable = file.source.bindingOf(alias)?.scope === "" && links.resolve(file, keyName(alias, false) ?? "");
    const accesses = variable && variable.kind === "variable" ? links.accessesOf(variable) : [];
    return accesses.flatMap(({ file, value }) =>
      callsThrough(links, { file, node: value }, [...names, ...keys], depth + 1),
    );
  });
}

export const isResult = (name: string): boolean => name === RESULT || name === INSTANCE;

const isVisitor = ({ callee }: CallExpression): boolean =>
  callee.type === "MemberExpression" && /^(forEach|map|flatMap)$/.test(keyName(callee.property, callee.computed) ?? "");

/** The variables that a pattern declares, each with the key that it is taken from. */
function aliasesIn(pattern: Node): [Node, ...string[]][] {
  if (pattern.type !== "ObjectPattern") return [[pattern]];
  return pattern.properties.flatMap((part): [Node, string][] =>
    part.type === "Property" ? [[part.value, keyName(part.key, part.computed) ?? ""]] : [],
  );
}

/** Each call in a chain counts, and so do those made through an alias such as `const { model } = mongoose`. */
export function callsOn(links: Links, { file, value, source }: Use): PackageCall[] {
  const library = libraryIn(source);
  if (!library || source.kind !== "external" || onlyBuildsValues(library.name)) return [];
  const names = source.name === "*" ? [] : [source.name];
  return callsThrough(links, { file, node: value }, names, 0).map((call) => ({ ...call, path: library.path }));
}

/** The package that a call is made on, or on something that it has made. */
export function packageCalledBy(
  links: Links,
  file: Site["file"],
  call: CallExpression | NewExpression,
): string | undefined {
  let site: Site | undefined = { file, node: call };
  for (let aliases = 0; site && aliases <= MOST_ALIASES; aliases++) {
    const root = rootOf(site.node);
    const use: Use | undefined =
      links.useAt({ file: site.file, node: root }) ??
      links.useAt({ file: site.file, node: site.file.source.parentOf(root) ?? root });
    if (use?.source.kind === "external") return libraryIn(use.source)?.name;
    site = initialValueOf(site.file, root, use);
  }
  return undefined;
}

function initialValueOf(file: Site["file"], name: Node, use: Use | undefined): Site | undefined {
  if (use?.source.kind !== "variable") {
    const node = file.source.valueOf(file.source.bindingOf(name));
    return node && { file, node };
  }
  const node = use.source.units[0]?.node;
  return node && { file: use.source.file, node: (node.type === "VariableDeclarator" && node.init) || node };
}

/** `a` for `await a.b().c`. */
export function rootOf(expression: Node): Node {
  const node = unwrap(expression);
  if (node.type === "MemberExpression") return rootOf(node.object);
  if (node.type === "AwaitExpression") return rootOf(node.argument);
  return node.type === "CallExpression" || node.type === "NewExpression" ? rootOf(node.callee) : node;
}
