// Reads a package's code for the place where a call changes what the package keeps, as registering a name does.
import type { AssignmentExpression, CallExpression, NewExpression, Node } from "oxc-parser";
import { getOrCreate } from "../collections.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import type { Site } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { contains, isClass, isFunction, keyName, lastName, unwrap } from "../syntax.ts";
import { COLLECTION_WRITER, GIVES_ELEMENT, WRITER, WRITES_ARGUMENT } from "./calls.ts";
import { INSTANCE, isResult, onlyBuildsValues, type PackageCall, RESULT } from "./package-calls.ts";
import { PackageCode } from "./package-code.ts";
import { isLazy } from "./timing.ts";

const MOST_CALLS_DEEP = 5;
const MOST_ALIASES = 4;
const IS_CACHE = /cache|memo(?!ry)|warn/i;

/** A function as it is called. `lasting` are its parameters, by index, and its "this", that outlive the call. */
interface Frame extends Site {
  lasting: (number | "this")[];
  depth: number;
}

/** Whether a node runs when the function does: it is in no inner one, other than a callback. */
function runsWith({ file: { source }, node: fn }: Site, node: Node): boolean {
  const inner = source.ancestorsOf(node).filter((outer) => outer !== fn && contains(fn, outer));
  return inner.every(
    (outer) => !isClass(outer) && (!isFunction(outer) || source.parentOf(outer)?.type === "CallExpression"),
  );
}

class Search {
  readonly #code: PackageCode;
  readonly #graph: AppGraph;
  readonly #seen = new Map<Node, Set<string>>();

  constructor(graph: AppGraph, code: PackageCode) {
    this.#graph = graph;
    this.#code = code;
  }

  in(callees: Site[], lasting: Frame["lasting"], depth = 0): Site | undefined {
    for (const callee of depth < MOST_CALLS_DEEP ? callees : []) {
      const seen = getOrCreate(this.#seen, callee.node, () => new Set());
      if (seen.size === seen.add(lasting.join()).size || onlyBuildsValues(this.#graph.libraryOf(callee.file.path)))
        continue;
      const frame = { ...callee, lasting, depth };
      const write = isClass(callee.node)
        ? this.in(this.#constructorsOf(callee), lasting, depth)
        : this.#inFunction(frame);
      if (write) return write;
    }
    return undefined;
  }

  #constructorsOf({ file, node }: Site): Site[] {
    if (!isClass(node)) return [];
    const own = node.body.body.flatMap((member) =>
      member.type === "MethodDefinition" && member.kind === "constructor" ? { file, node: member.value } : [],
    );
    return [...own, ...(node.superClass ? this.#code.valuesOf({ file, node: node.superClass }) : [])];
  }

  #inFunction(frame: Frame): Site | undefined {
    const { file } = frame;
    for (const node of file.source.nodes) {
      if (!contains(frame.node, node) || !/^(Assignment|Call|New)Expression$/.test(node.type) || !runsWith(frame, node))
        continue;
      if (node.type === "AssignmentExpression" && this.#assigns(frame, node)) return { file, node };
      const write = (node.type === "CallExpression" || node.type === "NewExpression") && this.#inCall(frame, node);
      if (write) return write;
    }
    return undefined;
  }

  /** Counting, and making something on first use, are done again by whoever needs them. */
  #assigns(frame: Frame, { left, operator, right }: AssignmentExpression): boolean {
    if (/\+ ?1$/.test(frame.file.source.textOf(right))) return false;
    if (left.type === "MemberExpression" && left.computed && keyName(left.property, true) === undefined)
      return this.#lasts(frame, left.object);
    if (operator !== "=" || lastName(left) === "lastIndex" || isLazy({ file: frame.file, node: left })) return false;
    if (left.type === "MemberExpression") return this.#lasts(frame, left.object);
    const { source } = frame.file;
    const replacesItself = source.valueOf(source.bindingOf(left)) === frame.node;
    return isOuter(frame, left) && !replacesItself && !IS_CACHE.test(lastName(left) ?? "");
  }

  #inCall(frame: Frame, call: CallExpression | NewExpression): Site | undefined {
    const { file } = frame;
    const callee = unwrap(call.callee);
    const name = lastName(callee) ?? "";
    const object = callee.type === "MemberExpression" && call.type === "CallExpression" ? callee.object : undefined;
    const given = call.arguments.flatMap((argument, at) => (this.#lasts(frame, argument) ? at : []));
    const asWrite = (isWrite: boolean): Site | undefined => (isWrite ? { file, node: call } : undefined);
    const enter = (
      lasting: Frame["lasting"],
      callees = this.#code.valuesOf({ file, node: callee }),
    ): Site | undefined =>
      this.in(
        callees.filter((each) => each.file !== file || !contains(frame.node, each.node)),
        lasting,
        frame.depth + 1,
      );
    if (!object) return enter(given);
    if (/^(call|apply)$/.test(name)) return enter(given.map((at) => (at === 0 ? "this" : at - 1)));
    if (/^(Object|Reflect)$/.test(lastName(object) ?? ""))
      return asWrite(WRITES_ARGUMENT.test(name) && name !== "freeze" && given[0] === 0);
    if (!this.#lasts(frame, object)) {
      if (object.type === "ThisExpression" || this.#code.moduleOf({ file, node: object })) return enter(given);
      // Where the receiver comes from is not known, but a new object that registers itself does so with an older one.
      return asWrite(/^register/.test(name) && call.arguments[0]?.type === "ThisExpression");
    }
    if (COLLECTION_WRITER.exec(name)?.[0] === name) return asWrite(true);
    const callees = this.#code.valuesOf({ file, node: callee });
    if (callees.length > 0) return enter([...given, "this"], callees);
    return asWrite((name === "" || WRITER.test(name)) && call.arguments.length > 0);
  }

  /** Whether the value was there before the call, and is neither a cache nor only found by the identity of its keys. */
  #lasts(frame: Frame, expression: Node, aliases = 0): boolean {
    const node = unwrap(expression);
    const any = (...nodes: Node[]): boolean => nodes.some((each) => this.#lasts(frame, each, aliases));
    if (node.type === "ThisExpression") return frame.lasting.includes("this");
    if (node.type === "MemberExpression") return any(node.object);
    if (node.type === "ConditionalExpression") return any(node.consequent, node.alternate);
    if (node.type === "LogicalExpression" || node.type === "AssignmentExpression") return any(node.left, node.right);
    if (node.type === "CallExpression") return this.#givesLasting(frame, node, aliases);
    if (node.type !== "Identifier") return false;
    const { source } = frame.file;
    const binding = source.bindingOf(node);
    if (!binding) return /^(globalThis|self|global|exports)$/.test(node.name);
    if (isOuter(frame, node)) return !IS_CACHE.test(node.name) && !isWeak(frame.file, node.name);
    const at = isFunction(frame.node) ? frame.node.params.findIndex((each) => contains(each, binding.node)) : -1;
    const value = source.valueOf(binding);
    return at >= 0
      ? frame.lasting.includes(at)
      : value !== undefined && aliases < MOST_ALIASES && this.#lasts(frame, value, aliases + 1);
  }

  /** As `table.get(key)` and `getRegistry()` do. */
  #givesLasting(frame: Frame, { callee, arguments: given }: CallExpression, aliases: number): boolean {
    if (callee.type === "MemberExpression" && GIVES_ELEMENT.test(lastName(callee) ?? ""))
      return this.#lasts(frame, callee.object, aliases);
    return given.length === 0 && /^_*get[A-Z]/.test(lastName(callee) ?? "");
  }
}

function isOuter({ file, node: fn }: Site, name: Node): boolean {
  const binding = file.source.bindingOf(name);
  return binding !== undefined && !contains(fn, binding.node);
}

const isWeak = ({ text }: SourceFile, name: string): boolean =>
  new RegExp(`(?<![\\w$])${name.replaceAll("$", "\\$")} ?= ?(/\\*[^/]*/ ?)?new Weak`).test(text);

interface Knowledge {
  code: PackageCode;
  /** By what is called. */
  writes: Map<string, Site | undefined>;
}

const known = new WeakMap<AppGraph, Knowledge>();

function calleesOf(code: PackageCode, path: string, names: string[]): Site[] {
  const name = names.at(-1) ?? "default";
  if (name === RESULT) return calleesOf(code, path, names.slice(0, -1)).flatMap((maker) => code.closuresOf(maker));
  return names.length > 1 ? code.member(path, name) : code.exported(path, name);
}

function knowledgeOf(graph: AppGraph): Knowledge {
  const knowledge = known.get(graph) ?? { code: new PackageCode(graph), writes: new Map() };
  known.set(graph, knowledge);
  return knowledge;
}

/** It goes by names and not by types, and looks only so deep. So finding nothing does not prove that there is nothing. */
export function writeMadeBy(graph: AppGraph, { path, names }: PackageCall): Site | undefined {
  const { code, writes } = knowledgeOf(graph);
  return getOrCreate(writes, [path, ...names].join(" "), () => {
    const toCallee = names.slice(0, -1);
    const isOnExport = names.at(-1) !== INSTANCE && !toCallee.some(isResult);
    return new Search(graph, code).in(calleesOf(code, path, toCallee), isOnExport ? ["this"] : []);
  });
}

/** Whether the call is of an export whose code cannot be found. */
export function isUnreadable(graph: AppGraph, { path, names }: PackageCall): boolean {
  const toCallee = names.slice(0, -1);
  return !toCallee.some(isResult) && calleesOf(knowledgeOf(graph).code, path, toCallee).length === 0;
}
