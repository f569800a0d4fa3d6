// Finds the top-level statements that set something up, by following the functions that write to it to their callers.
import type { CallExpression, NewExpression, Node } from "oxc-parser";
import type { Analysis } from "../bundle/planner.ts";
import { getOrCreate } from "../collections.ts";
import type { Links, Site, Variable } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { patternNames } from "../graph/top-level.ts";
import { callOf } from "../roles.ts";
import { isUnused, READS_ARGUMENT, VISITS_ELEMENTS } from "../sharing/calls.ts";
import { onlyBuildsValues, packageCalledBy } from "../sharing/package-calls.ts";
import type { Units } from "../sharing/partition.ts";
import { Shapes } from "../sharing/shapes.ts";
import { deferrersOf, directiveAround } from "../sharing/timing.ts";
import { contains, isClass, isFunction, keyName, lastName, stringValue, unwrap } from "../syntax.ts";

/** What has to be done to a value for some code to run: each item is a key to read, or else `CALL`. */
type Path = string[];

const CALL = "()";
const ANY_KEY = "*";
const LONGEST_PATH = 6;
const PASSES_VALUE_ON = /^(Await|Logical|Conditional|Sequence|Chain)Expression$/;
const CALLS_BACK = /^(each|forIn|forOwn|times|then|Promise)$/;

/** A function that is given to such a method, or is under such a key, is for requests and events. */
const TAKES_HANDLER =
  /^(get|post|put|patch|delete|head|options|all|route|fetch|scheduled|queue|email|tail|loader|action|query|mutation)$|handler|middleware/i;

const suffixesOf = (path: Path): Path[] => path.map((_, at) => path.slice(at));

/** A package may call what it is given at once. A function that is given to a router is no set-up, though. */
class LoaderFinder {
  readonly loaders: Units = new Map();
  /** Some package was taken to call a function at once, which may as well be a handler. */
  isUnsure = false;
  /** The function whose callers are being looked for. */
  #sought: Node | undefined;
  readonly #links: Links;
  readonly #shapes: Shapes;
  readonly #seen = new Map<Node, Set<string>>();

  constructor(links: Links) {
    this.#links = links;
    this.#shapes = new Shapes(links);
  }

  /** `path` leads from the expression's value to the code. If it is empty, the expression runs the code. */
  follow(site: Site, path: Path): void {
    const seen = getOrCreate(this.#seen, site.node, () => new Set());
    if (path.length > LONGEST_PATH || seen.size === seen.add(path.join()).size) return;
    if (path.length === 0) this.#run(site);
    else this.#flow({ file: site.file, node: site.file.source.withWrappers(site.node) }, path);
  }

  #run(site: Site): void {
    if (directiveAround(site)) return;
    const { file } = site;
    const [unit, deferrer] = [file.top.unitOf(site.node), deferrersOf(site).at(-1)];
    const decorator = [site.node, ...file.source.ancestorsOf(site.node)].find(({ type }) => type === "Decorator");
    // That of a field or a parameter too is called as its class is defined.
    const decorated =
      decorator && deferrer && contains(deferrer, decorator) && file.source.ancestorsOf(decorator).find(isClass);
    if (decorated) this.follow({ file, node: decorated }, []);
    else if (deferrer?.type === "PropertyDefinition") this.#member({ file, node: deferrer }, []);
    else if (deferrer) this.#callers({ file, node: deferrer });
    else if (unit) this.loaders.set(unit, file);
  }

  #callers(fn: Site): void {
    const outer = this.#sought;
    this.#sought = fn.node;
    this.follow(fn, [CALL]);
    this.#sought = outer;
  }

  #flow({ file, node }: Site, path: Path): void {
    const parent = file.source.parentOf(node);
    if (!parent) return;
    const outer = { file, node: parent };
    const rest = path.slice(1);
    if ((isFunction(node) || isClass(node)) && node.id) this.#bind({ file, node: node.id }, path);
    if (PASSES_VALUE_ON.test(parent.type) || isClass(parent)) this.follow(outer, path);
    switch (parent.type) {
      case "CallExpression":
      case "NewExpression":
        if (parent.callee !== node) this.#argument({ file, node }, parent, path);
        else if (path[0] === CALL) this.follow(outer, rest);
        break;
      case "Decorator":
      case "TaggedTemplateExpression":
        if (path[0] === CALL) this.follow(outer, rest);
        break;
      case "MemberExpression":
        if (parent.object === node) this.#read(outer, keyName(parent.property, parent.computed), path);
        break;
      case "VariableDeclarator":
        this.#bind({ file, node: parent.id }, path);
        break;
      case "AssignmentExpression":
        if (parent.right === node) this.#bind({ file, node: parent.left }, path);
        break;
      case "ForOfStatement": {
        const left = parent.left.type === "VariableDeclaration" ? parent.left.declarations[0]?.id : parent.left;
        if (left && parent.right === node) this.#bind({ file, node: left }, rest);
        break;
      }
      case "ExportDefaultDeclaration":
        this.#accesses(file, "default", path);
        break;
      case "Property":
      case "MethodDefinition":
      case "PropertyDefinition":
        if (parent.value === node) this.#member(outer, path);
        break;
      case "ArrayExpression":
        this.follow(outer, [ANY_KEY, ...path]);
        break;
      case "SpreadElement":
        this.follow({ file, node: file.source.parentOf(parent) as Node }, path);
        break;
      case "ReturnStatement":
      case "ArrowFunctionExpression": {
        const fn = file.source.ancestorsOf(node).find(isFunction);
        if (fn) this.follow({ file, node: fn }, [CALL, ...path]);
      }
    }
  }

  #read(member: Site, key: string | undefined, path: Path): void {
    const { file, node } = member;
    const [first, ...rest] = path;
    const call = callOf(file.source, node);
    if (first === CALL && call && key === "bind") this.follow({ file, node: call }, path);
    else if (first === CALL && /^(call|apply)$/.test(key ?? "")) this.follow(member, path);
    else if (first !== CALL && (key === undefined || first === key || first === ANY_KEY)) this.follow(member, rest);
    if (first !== ANY_KEY || !call) return;
    if (call.arguments[0]) this.#parameter({ file, node: unwrap(call.arguments[0]) }, 0, rest);
    this.follow({ file, node: call }, path);
  }

  /** A property of an object or a class. An empty path is that of a field's initializer. */
  #member({ file, node }: Site, path: Path): void {
    const { source } = file;
    const owner = source.ancestorsOf(node).find((outer) => isClass(outer) || outer.type.startsWith("Object"));
    if (!owner || !("computed" in node && "key" in node)) return;
    const key = keyName(node.key, node.computed) ?? ANY_KEY;
    const isConstructing = path.length === 0 || ("kind" in node && node.kind === "constructor");
    const inner = [key, ...("kind" in node && node.kind === "get" ? path.slice(1) : path)];
    const isOfInstance = isClass(owner) && !("static" in node && node.static);
    this.follow({ file, node: owner }, isConstructing ? [CALL] : isOfInstance ? [CALL, ...inner] : inner);
    for (const each of isConstructing ? [] : source.nodes)
      if (each.type === "ThisExpression" && contains(owner, each)) this.follow({ file, node: each }, inner);
  }

  #argument({ file, node }: Site, call: CallExpression | NewExpression, path: Path): void {
    const site = { file, node: call };
    const name = lastName(call.callee) ?? "";
    const callee = this.#shapes.ofCallee({ file, node: call.callee });
    const isAwaited = file.source.parentOf(file.source.withWrappers(call))?.type === "AwaitExpression";
    if (callee.kind === "function") this.#parameter(callee, call.arguments.indexOf(node as never), path);
    else if (/^(values|entries)$/.test(name)) this.follow(site, [ANY_KEY, ...path.slice(1)]);
    else if (name === "freeze") this.follow(site, path);
    else if (path[0] === CALL && (isAwaited || VISITS_ELEMENTS.test(name) || CALLS_BACK.test(name)))
      this.follow(site, path.slice(1));
    else if (path.includes(CALL)) this.#givenToPackage(file, call, path);
  }

  #givenToPackage(file: SourceFile, call: CallExpression | NewExpression, path: Path): void {
    const library = packageCalledBy(this.#links, file, call);
    const isForPath = /^[/*]/.test(stringValue(call.arguments[0]) ?? "");
    const isHandler = isForPath || [lastName(call.callee) ?? "", ...path].some((name) => TAKES_HANDLER.test(name));
    if (library === undefined || onlyBuildsValues(library) || isHandler) return;
    const [site, fn] = [{ file, node: call }, this.#sought];
    const isStatement = isUnused(file.source, call);
    this.isUnsure ||= !isStatement || !isFunction(fn) || fn.params.length > 0;
    // What an async function did would come too late for whatever uses the result.
    if (isStatement || !(isFunction(fn) && fn.async)) this.follow(site, []);
    // The result may be a wrapper, as that of `once` is.
    this.follow(site, path);
  }

  #parameter({ file, node }: Site, index: number, path: Path): void {
    const shape = this.#shapes.of({ file, node });
    const parameter = shape.kind === "function" && shape.node.params[index];
    if (parameter) this.#bind({ file: shape.file, node: parameter }, path);
  }

  /** Any name in a pattern may get any part of the value. */
  #bind({ file, node }: Site, path: Path): void {
    const { source } = file;
    const names = patternNames(node);
    const paths = node.type === "Identifier" ? [path] : suffixesOf(path);
    const identifiers =
      node.type === "Identifier"
        ? [node]
        : source.nodes.filter(
            (each) => each.type === "Identifier" && contains(node, each) && names.includes(each.name),
          );
    for (const identifier of path.length > 0 ? identifiers : []) {
      const binding = source.bindingOf(identifier);
      for (const each of paths) {
        if (binding?.scope === "") this.#accesses(file, lastName(identifier) ?? "", each);
        else if (binding) for (const { node } of source.referencesTo(binding.node)) this.follow({ file, node }, each);
      }
    }
  }

  #accesses(owner: SourceFile, name: string, path: Path): void {
    const variable = this.#links.resolve(owner, name);
    for (const { file, value, within } of variable.kind === "variable" ? this.#links.accessesOf(variable) : [])
      this.follow({ file, node: value }, within === undefined ? path : [within, ...path]);
  }
}

/** The statements that run any of these places as their modules load. */
export function loadersOf({ links, partition }: Analysis, sites: Site[]): Units {
  const finder = new LoaderFinder(links);
  for (const site of sites) finder.follow(site, []);
  return new Map([...partition.runnersOf(sites).loaders, ...finder.loaders]);
}

/** Whether a place that is taken to run at load may instead run for a handler. */
export function mayBeHandler(links: Links, site: Site): boolean {
  const finder = new LoaderFinder(links);
  finder.follow(site, []);
  return finder.isUnsure && finder.loaders.size > 0;
}

/** Calls whose code cannot be read, as in `plugin.install(table)` and `const tool = registry.define(...)`. */
export function possibleWritesTo(links: Links, variable: Variable): Site[] {
  const shapes = new Shapes(links);
  const { kind } = shapes.ofSource(variable);
  if (kind === "constant" || kind === "function") return [];
  return links.accessesOf(variable).filter(({ file: { source }, value }) => {
    const node = source.withWrappers(value);
    const parent = source.parentOf(node);
    if (parent?.type === "CallExpression" && parent.callee !== node)
      return isUnused(source, parent) && !READS_ARGUMENT.test(lastName(parent.callee) ?? "");
    const call = kind === "unknown" && parent?.type === "MemberExpression" && callOf(source, parent);
    if (!call || call.arguments.length === 0) return false;
    return source.parentOf(source.withWrappers(call))?.type === "VariableDeclarator";
  });
}
