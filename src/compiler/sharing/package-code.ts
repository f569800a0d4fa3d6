// Finds the functions that an expression in a package may stand for. Members are found by their name alone.
import type { Node } from "oxc-parser";
import { getOrCreate, groupBy } from "../collections.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import type { Site } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { loadedBy } from "../graph/top-level.ts";
import { contains, isClass, isFunction, keyName, lastName, stringValue, unwrap } from "../syntax.ts";

const MOST_HOPS = 12;
/** Finding a name may not cost the parsing of a whole SDK. */
const MOST_FILES = 6;

interface Member {
  name: string | undefined;
  value: Node;
}

/** What a node stores on an object, if it does. */
function memberAt(node: Node): Member | undefined {
  if (node.type === "AssignmentExpression" && node.left.type === "MemberExpression")
    return { name: lastName(node.left), value: node.right };
  if (node.type !== "Property" && node.type !== "MethodDefinition" && node.type !== "PropertyDefinition")
    return undefined;
  const { key, computed, value } = node;
  // Compilers to CommonJS export by getters, as in `__export(all, { enrol: () => enrol })`.
  const isGetter = value?.type === "ArrowFunctionExpression" && value.body.type === "Identifier";
  return value ? { name: keyName(key, computed), value: isGetter ? value.body : value } : undefined;
}

export class PackageCode {
  readonly #graph: AppGraph;
  readonly #members = new Map<SourceFile, Map<string | undefined, Member[]>>();
  readonly #named = new Map<string, Site[]>();

  constructor(graph: AppGraph) {
    this.#graph = graph;
  }

  /** The functions and classes that a file exports under a name. */
  exported(path: string | undefined, name: string, hops = 0): Site[] {
    const file = this.#read(path);
    if (!file || hops > MOST_HOPS) return [];
    if (this.#graph.isCommonJs(file.path)) {
      const whole = name === "default" ? this.#membersOf(file, "exports", hops) : [];
      return whole.length > 0 ? whole : this.member(file.path, name, hops);
    }
    const { exports, variables, starExports } = file.top;
    const found = exports.get(name);
    if (found === undefined)
      return starExports.flatMap((from) => this.exported(this.#pathOf(file, from), name, hops + 1));
    if (typeof found !== "string") return this.exported(this.#pathOf(file, found.specifier), found.name, hops + 1);
    const values = (variables.get(found) ?? []).map(
      ({ node }) => (node.type === "VariableDeclarator" && node.init) || node,
    );
    return [...this.#imported(file, found, hops), ...values.flatMap((node) => this.valuesOf({ file, node }, hops + 1))];
  }

  /** Those stored under a name in the file or, failing that, in the nearest files of its package that it imports. */
  member(path: string, name: string, hops = 0): Site[] {
    const key = `${path} ${name}`;
    if (this.#named.has(key) || hops > MOST_HOPS) return this.#named.get(key) ?? [];
    this.#named.set(key, []);
    const graph = this.#graph;
    const word = name.replace(/[^\w]/g, "\\$&");
    const defines = new RegExp(`\\.${word}\\s*=[^=]|(?<![\\w$.])${word}\\s*[(:,=}]`);
    const near = [...graph.closureOf([path])].filter((each) => graph.libraryOf(each) === graph.libraryOf(path));
    let [found, read]: [Site[], number] = [[], 0];
    for (const each of near) {
      const file = defines.test(graph.files.get(each).text) && this.#read(each);
      if (file) found = this.#membersOf(file, name, hops);
      if (found.length > 0 || (file && ++read === MOST_FILES)) break;
    }
    this.#named.set(key, found);
    return found;
  }

  valuesOf({ file, node: wrapped }: Site, hops = 0): Site[] {
    const node = unwrap(wrapped);
    const follow = (...nodes: (Node | undefined)[]): Site[] =>
      nodes.flatMap((each) => (each && hops < MOST_HOPS ? this.valuesOf({ file, node: each }, hops + 1) : []));
    if (isFunction(node) || isClass(node)) return [{ file, node }];
    const loaded = this.moduleOf({ file, node });
    if (loaded) return this.exported(loaded, "default", hops + 1);
    switch (node.type) {
      case "Identifier":
        return this.#variable(file, node, hops);
      case "MemberExpression":
        return this.#property(file, node.object, lastName(node) ?? "", hops);
      case "SequenceExpression":
        return follow(node.expressions.at(-1));
      case "AssignmentExpression":
        return follow(node.right);
      case "CallExpression":
        // A wrapper, or else a factory.
        return [...follow(...node.arguments), ...follow(node.callee).flatMap((maker) => this.closuresOf(maker))];
      default:
        return [];
    }
  }

  /** The functions that a function returns. */
  closuresOf({ file, node: maker }: Site): Site[] {
    const { source } = file;
    if (!isFunction(maker) || !maker.body) return [];
    const isOwnReturn = (node: Node): boolean =>
      node.type === "ReturnStatement" && contains(maker, node) && source.ancestorsOf(node).find(isFunction) === maker;
    const results = [
      maker.body,
      ...source.nodes.filter(isOwnReturn).map((node) => "argument" in node && node.argument),
    ];
    return results.flatMap((result) => {
      const node = result && (source.valueOf(source.bindingOf(result)) ?? result);
      return node && isFunction(node) ? { file, node } : [];
    });
  }

  /** The path of the file that an expression is all the exports of. */
  moduleOf({ file, node }: Site): string | undefined {
    const { source } = file;
    const binding = source.bindingOf(node);
    const imported = binding?.type === "Import" ? file.top.imports.get(lastName(node) ?? "") : undefined;
    if (imported) return imported.name === "*" ? this.#pathOf(file, imported.specifier) : undefined;
    const value = source.valueOf(binding) ?? node;
    const inner =
      value.type === "CallExpression" && value.arguments[0]?.type === "CallExpression" && value.arguments[0];
    return this.#pathOf(file, stringValue(loadedBy(source, inner || value)));
  }

  #variable(file: SourceFile, name: Node & { name: string }, hops: number): Site[] {
    const { source } = file;
    const binding = source.bindingOf(name);
    if (!binding || hops >= MOST_HOPS) return [];
    if (binding.type === "Import") return this.#imported(file, name.name, hops);
    const [property, , declarator] = source.ancestorsOf(binding.node);
    if (property?.type === "Property" && declarator?.type === "VariableDeclarator" && declarator.init)
      return this.#property(file, declarator.init, keyName(property.key, property.computed) ?? "", hops);
    const node = source.valueOf(binding);
    return node ? this.valuesOf({ file, node }, hops + 1) : [];
  }

  #property(file: SourceFile, object: Node, name: string, hops: number): Site[] {
    if (/^(call|apply|bind)$/.test(name)) return this.valuesOf({ file, node: object }, hops + 1);
    const module = this.moduleOf({ file, node: object });
    return module ? this.exported(module, name, hops + 1) : this.member(file.path, name, hops + 1);
  }

  #imported(file: SourceFile, local: string, hops: number): Site[] {
    const imported = file.top.imports.get(local);
    return imported ? this.exported(this.#pathOf(file, imported.specifier), imported.name, hops + 1) : [];
  }

  #membersOf(file: SourceFile, name: string, hops: number): Site[] {
    const members = getOrCreate(this.#members, file, () =>
      groupBy(
        file.source.nodes.flatMap((node) => memberAt(node) ?? []),
        (member) => member.name,
      ),
    );
    return (members.get(name) ?? []).flatMap(({ value }) => this.valuesOf({ file, node: value }, hops + 1));
  }

  #pathOf(importer: SourceFile, specifier: string | undefined): string | undefined {
    return this.#graph.edgesOf(importer.path).find((edge) => edge.specifier === specifier)?.file;
  }

  #read(path: string | undefined): SourceFile | undefined {
    const graph = this.#graph;
    return path && graph.has(path) && !graph.problemOf(path) ? graph.files.get(path) : undefined;
  }
}
