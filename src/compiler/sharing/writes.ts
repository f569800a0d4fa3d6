// Finds the places that change a variable or something in it, by following its value through aliases and calls.
import type { CallExpression, NewExpression, Node } from "oxc-parser";
import { receiverUses } from "../captures.ts";
import { type Access, type Links, libraryIn, type Site, type Use, type Variable } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { patternNames } from "../graph/top-level.ts";
import { callOf, isAssigned, onlyReads } from "../roles.ts";
import { contains, type FunctionNode, isClass, isFunction, keyName, lastName, unwrap } from "../syntax.ts";
import {
  changesReceiver,
  GIVES_CONSTANT,
  GIVES_COPY,
  GIVES_ELEMENT,
  PASSES_MODULE_ON,
  READS_ARGUMENT,
  setsUpArgument,
  setsUpThrough,
  VISITS_ELEMENTS,
  WRITES_ARGUMENT,
} from "./calls.ts";
import type { Shape, Shapes } from "./shapes.ts";
import { directiveAround, isDurable } from "./timing.ts";

/** How an expression relates to the value that is followed: `path` leads from the one down to the other. */
interface Held {
  shape: Shape;
  path: string[];
  /** Set while it is a package, or a member of one. */
  export?: "whole" | "member";
}

const PASSES_VALUE_ON = /^(AwaitExpression|LogicalExpression|ConditionalExpression)$/;
const LONGEST_PATH = 4;
/** In a path, it stands for any key. */
const ANY = "*";

/** A new array or object that has the value in it. */
const copyWith = (held: Held): Held => ({ ...held, path: [ANY, ...held.path] });

/** Compilers call an import as `(0, module.name)()`. */
const calleeName = (node: Node): string | undefined =>
  lastName(node.type === "SequenceExpression" ? (node.expressions.at(-1) ?? node) : node);

/** One search, for the writes to one value. */
export class WriteFinder {
  readonly #links: Links;
  readonly #shapes: Shapes;
  readonly #followed = new Map<Node, Site[]>();
  readonly #doubted: readonly Shape["kind"][];

  /** Where a value of a `doubted` kind cannot be followed any further, that counts as a write. */
  constructor(links: Links, shapes: Shapes, doubted: readonly Shape["kind"][] = []) {
    this.#links = links;
    this.#shapes = shapes;
    this.#doubted = doubted;
  }

  toVariable(variable: Variable): Site[] {
    const held = { shape: this.#shapes.ofSource(variable), path: [] };
    return this.#links.accessesOf(variable).flatMap((access) => {
      const { file, value } = access;
      const node = file.source.withWrappers(value);
      return isAssigned(file.source, node) ? [{ file, node }] : this.#followAccess(access, held);
    });
  }

  toLibrary(uses: Use[]): Site[] {
    return uses.flatMap((use) => {
      const isWhole = use.source.kind === "external" && /^(\*|default)$/.test(use.source.name);
      const held: Held = { shape: this.#shapes.ofSource(use.source), path: [] };
      const isData = libraryIn(use.source)?.path.endsWith(".json");
      return this.#followAccess(use, isData ? held : { ...held, export: isWhole ? "whole" : "member" });
    });
  }

  #followAccess({ file, value, within }: Access, held: Held): Site[] {
    return this.#follow({ file, node: value }, within === undefined ? held : { ...held, path: [within, ...held.path] });
  }

  #lost(site: Site, { shape }: Held): Site[] {
    return this.#doubted.includes(shape.kind) ? [site] : [];
  }

  #follow(site: Site, held: Held): Site[] {
    if (held.shape.kind === "constant" || held.path.length > LONGEST_PATH) return this.#lost(site, held);
    const known = this.#followed.get(site.node);
    if (known) return known;
    this.#followed.set(site.node, []);
    const writes = this.#followInto({ file: site.file, node: site.file.source.withWrappers(site.node) }, held);
    this.#followed.set(site.node, writes);
    return writes;
  }

  #followInto({ file, node }: Site, held: Held): Site[] {
    const parent = file.source.parentOf(node);
    const at = (other: Node): Site => ({ file, node: other });
    switch (parent?.type) {
      case "MemberExpression":
        return parent.object === node ? this.#member(at(parent), keyName(parent.property, parent.computed), held) : [];
      case "CallExpression":
      case "NewExpression":
        if (parent.callee !== node) return this.#argument(at(node), parent, held);
        return parent.type === "CallExpression" ? this.#call(at(parent), calleeName(node), held, held.shape) : [];
      case "VariableDeclarator":
        return this.#pattern(at(parent.id), held);
      case "AssignmentExpression":
      case "AssignmentPattern":
        return parent.right === node ? this.#pattern(at(parent.left), held) : [];
      case "ForOfStatement": {
        const left = parent.left.type === "VariableDeclaration" ? parent.left.declarations[0]?.id : parent.left;
        return parent.right === node && left ? this.#pattern(at(left), this.#into(held, undefined)) : [];
      }
      case "Property": {
        const [object, key] = [file.source.parentOf(parent), keyName(parent.key, parent.computed)];
        return object && key && parent.value === node
          ? this.#follow(at(object), { ...held, path: [key, ...held.path] })
          : this.#lost(at(node), held);
      }
      case "SequenceExpression":
        return parent.expressions.at(-1) === node ? this.#follow(at(parent), held) : [];
      case "ArrayExpression":
        return this.#follow(at(parent), copyWith(held));
      case "SpreadElement":
        return this.#spread(at(parent), this.#into(held, undefined));
      case "ReturnStatement":
      case "ArrowFunctionExpression":
        return this.#returned(at(node), held);
      default:
        if (parent && PASSES_VALUE_ON.test(parent.type)) return this.#follow(at(parent), held);
        return onlyReads(parent) ? [] : this.#lost(at(node), held);
    }
  }

  #spread({ file, node }: Site, element: Held): Site[] {
    const outer = file.source.parentOf(node);
    const isCopy = outer?.type === "ArrayExpression" || outer?.type === "ObjectExpression";
    return isCopy ? this.#follow({ file, node: outer }, copyWith(element)) : this.#lost({ file, node }, element);
  }

  /** One level down. Gives a constant, which is not followed, if that leads away from the value. */
  #into(held: Held, key: string | undefined): Held {
    const { shape, path } = held;
    if (path.length === 0 && held.export === "whole" && key === "default") return held;
    if (path.length === 0) return { shape: this.#shapes.ofMember(shape, key), path, export: held.export && "member" };
    return key === undefined || path[0] === key || path[0] === ANY
      ? { ...held, path: path.slice(1) }
      : { shape: { kind: "constant" }, path: [] };
  }

  #member(site: Site, key: string | undefined, held: Held): Site[] {
    const { file } = site;
    const node = file.source.withWrappers(site.node);
    const call = callOf(file.source, node);
    if (held.path.length > 0 && key === "then" && call)
      return this.#parameter({ file, node: call.arguments[0] ?? call }, 0, held);
    if (held.path[0] === ANY && call?.type === "CallExpression") return this.#elements(file, call, key ?? "", held);
    if (held.path.length > 0) return this.#follow(site, this.#into(held, key));
    if (isAssigned(file.source, node)) return [site];
    if (call?.type !== "CallExpression") return this.#follow(site, this.#into(held, key));
    return this.#call({ file, node: call }, key, held, this.#shapes.ofMember(held.shape, key));
  }

  #call(site: Site, name: string | undefined, held: Held, callee: Shape): Site[] {
    const { file, node: call } = site;
    if (held.path.length > 0 || call.type !== "CallExpression") return this.#lost(site, held);
    if (callee.kind === "function") {
      const receivers = receiverUses(callee.file.source, callee.node);
      const writes = receivers.flatMap((node) => this.#follow({ file: callee.file, node }, held));
      // The others are writes to what the method returns.
      const isInside = (write: Site): boolean => write.file === callee.file && contains(callee.node, write.node);
      return writes.some(isInside) || this.#writesClosure(callee.file, callee.node, new Set()) ? [site] : writes;
    }
    if (changesReceiver(file.source, call, name ?? "", held.shape)) return [site];
    return held.shape.kind === "package" ? [] : this.#elements(file, call, name ?? "", held);
  }

  /** A method that leaves its receiver as it is may still hand out what that holds. */
  #elements(file: SourceFile, call: CallExpression, name: string, held: Held): Site[] {
    const [site, element, [callback]] = [{ file, node: call }, this.#into(held, undefined), call.arguments];
    const visits = callback && VISITS_ELEMENTS.test(name) ? this.#parameter({ file, node: callback }, 0, element) : [];
    if (GIVES_COPY.test(name)) return [...visits, ...this.#follow(site, copyWith(element))];
    if (GIVES_ELEMENT.test(name)) return [...visits, ...this.#follow(site, element)];
    return VISITS_ELEMENTS.test(name) || GIVES_CONSTANT.test(name) ? visits : this.#lost(site, element);
  }

  /** Whether a function changes a variable of the function that made it, as the methods of a store do. */
  #writesClosure(file: SourceFile, fn: FunctionNode, seen: Set<Node>): boolean {
    const { source } = file;
    seen.add(fn);
    return source.referencesIn(fn).some(({ node, binding }) => {
      if (!binding || binding.scope === "" || contains(fn, binding.node)) return false;
      const shape = this.#shapes.of({ file, node });
      if (shape.kind === "function") return !seen.has(shape.node) && this.#writesClosure(shape.file, shape.node, seen);
      return (
        isAssigned(source, source.withWrappers(node)) || this.#follow({ file, node }, { shape, path: [] }).length > 0
      );
    });
  }

  /** The value has been put in a field, so any method of the class may write to it. */
  #field({ file, node }: Site, key: string | undefined, held: Held): Site[] {
    const owner = file.source.ancestorsOf(node).find(isClass);
    if (!owner || key === undefined) return [];
    return file.source.nodes
      .filter((each) => each.type === "ThisExpression" && contains(owner, each))
      .flatMap((each) => this.#follow({ file, node: each }, { ...held, path: [key, ...held.path] }));
  }

  /** A write inside the function that is called counts as made by the call, since who calls it is what matters. */
  #argument({ file, node }: Site, call: CallExpression | NewExpression, held: Held): Site[] {
    const index = call.arguments.indexOf(node as never);
    const name = lastName(call.callee) ?? "";
    if (held.export && PASSES_MODULE_ON.test(name)) return this.#follow({ file, node: call }, held);
    const callee = this.#shapes.ofCallee({ file, node: call.callee });
    // A step is given a copy.
    if (callee.kind === "function" && isDurable(callee) && directiveAround({ file, node }) === "workflow") return [];
    if (callee.kind === "function")
      return this.#parameter(callee, index, held).length > 0 ? [{ file, node: call }] : [];
    const isExport = held.export && held.path.length === 0;
    if (isExport && setsUpThrough(file.source, call, lastName(node) ?? "", held.export === "whole"))
      return [{ file, node: call }];
    const lost = READS_ARGUMENT.test(name) ? [] : this.#lost({ file, node: call }, held);
    if (index !== 0 || held.path.length > 0) return lost;
    if (held.shape.kind === "unknown" && this.#links.useAt({ file, node }) && setsUpArgument(file.source, call)) {
      return [{ file, node: call }];
    }
    if (/^(values|entries)$/.test(name))
      return this.#follow({ file, node: call }, copyWith(this.#into(held, undefined)));
    // `cache.set(KEY, ...)` changes the cache, so only a function that is no method of the app's own values counts.
    const owner = call.callee.type === "MemberExpression" ? lastName(call.callee.object) : "Object";
    return WRITES_ARGUMENT.test(name) && /^(Object|Reflect|_|lodash|vi)$/.test(owner ?? "")
      ? [{ file, node: call }]
      : lost;
  }

  #parameter({ file, node }: Site, index: number, held: Held): Site[] {
    const fn = unwrap(node);
    const parameter = isFunction(fn) ? fn.params[index] : undefined;
    return parameter ? this.#pattern({ file, node: parameter }, held) : this.#lost({ file, node }, held);
  }

  #pattern({ file, node }: Site, held: Held): Site[] {
    const inner = (part: Node | null, key: string | undefined): Site[] =>
      part ? this.#pattern({ file, node: part }, this.#into(held, key)) : [];
    if (node.type === "AssignmentPattern") return this.#pattern({ file, node: node.left }, held);
    if (node.type === "TSParameterProperty") {
      const [name] = patternNames(node.parameter);
      return [...this.#pattern({ file, node: node.parameter }, held), ...this.#field({ file, node }, name, held)];
    }
    if (node.type === "MemberExpression" && node.object.type === "ThisExpression") {
      return this.#field({ file, node }, keyName(node.property, node.computed), held);
    }
    if (node.type === "ArrayPattern") return node.elements.flatMap((part) => inner(part, undefined));
    if (node.type === "ObjectPattern") {
      return node.properties.flatMap((part) =>
        part.type === "Property" ? inner(part.value, keyName(part.key, part.computed)) : inner(part, undefined),
      );
    }
    const binding = file.source.bindingOf(node);
    if (node.type !== "Identifier" || !binding) return this.#lost({ file, node }, held);
    const source = binding.scope === "" ? this.#links.resolve(file, node.name) : undefined;
    if (source?.kind === "variable")
      return this.#links.accessesOf(source).flatMap((access) => this.#followAccess(access, held));
    return file.source
      .referencesTo(binding.node)
      .flatMap((reference) => this.#follow({ file, node: reference.node }, held));
  }

  /** `getSettings().theme = "dark"` is a write by whoever makes that call. */
  #returned({ file, node }: Site, held: Held): Site[] {
    const fn = file.source.ancestorsOf(node).find(isFunction);
    // What a step or a workflow returns is stored, and its caller gets a copy.
    const lost = (site: Site): Site[] => (fn && isDurable({ file, node: fn }) ? [] : this.#lost(site, held));
    const mentions = fn && this.#shapes.mentionsOf({ file, node: fn });
    if (!mentions) return lost({ file, node });
    return mentions.flatMap((mention) => {
      const call = callOf(mention.file.source, mention.node);
      return call ? this.#follow({ file: mention.file, node: call }, held) : lost(mention);
    });
  }
}
