// What kind of value an expression visibly makes, which tells a method that changes it from one that reads it.
import type { CallExpression, Class, NewExpression, Node, ObjectExpression } from "oxc-parser";
import { type Links, libraryIn, type Site, type Source } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { contains, type FunctionNode, isClass, isFunction, keyName, lastName, unwrap } from "../syntax.ts";

export type Shape =
  | { kind: "constant" | "package" | "unknown" }
  | { kind: "function"; file: SourceFile; node: FunctionNode }
  /** An array, `Map`, `Set` or `Date`. */
  | { kind: "collection"; holdsConstants?: boolean }
  | { kind: "object"; file: SourceFile; node: ObjectExpression }
  | { kind: "class" | "instance"; file: SourceFile; node: Class };

const UNKNOWN: Shape = { kind: "unknown" };
const CONSTANT: Shape = { kind: "constant" };

const PRIMITIVE = /^(Literal|TemplateLiteral|UnaryExpression|BinaryExpression|TSEnumDeclaration)$/;
const MAKES_CONSTANT = /^(defineHook|String|Number|Boolean|BigInt|Symbol)$/;
const COLLECTION = /^((Weak)?(Map|Set)|\w*Array|Date|URLSearchParams|Headers)$/;
const MOST_ALIASES = 8;

export class Shapes {
  readonly #links: Links;

  constructor(links: Links) {
    this.#links = links;
  }

  /** The expression or declaration that gives a variable its value for good. */
  valueOf(source: Source): Site | undefined {
    const [unit] = source.kind === "variable" ? source.units : [];
    if (source.kind !== "variable" || !unit) return undefined;
    const { file } = source;
    if (unit.node.type !== "VariableDeclarator") return { file, node: unwrap(unit.node) };
    const { id, init } = unit.node;
    return id.type === "Identifier" && init && isConstant(file, unit.node) ? { file, node: unwrap(init) } : undefined;
  }

  ofSource(source: Source, depth = 0): Shape {
    if (libraryIn(source)) return { kind: "package" };
    const value = depth < MOST_ALIASES ? this.valueOf(source) : undefined;
    return value ? this.of(value, depth + 1) : UNKNOWN;
  }

  of({ file, node: wrapped }: Site, depth = 0): Shape {
    const node = unwrap(wrapped);
    const use = this.#links.useAt({ file, node });
    if (use) return use.source.kind === "variable" ? this.ofSource(use.source, depth) : UNKNOWN;
    if (PRIMITIVE.test(node.type)) return CONSTANT;
    if (isFunction(node)) return { kind: "function", file, node };
    if (isClass(node)) return { kind: "class", file, node };
    if (node.type === "ObjectExpression") return { kind: "object", file, node };
    if (node.type === "ArrayExpression") {
      return { kind: "collection", holdsConstants: node.elements.length > 0 && this.#areConstant(file, node.elements) };
    }
    if (depth >= MOST_ALIASES) return UNKNOWN;
    if (node.type === "CallExpression" || node.type === "NewExpression") return this.#ofResult(file, node, depth + 1);
    const binding = file.source.bindingOf(node);
    const isFixed = binding?.type !== "Variable" || binding.variableNode.kind === "const";
    const local = isFixed ? file.source.valueOf(binding) : undefined;
    return local ? this.of({ file, node: local }, depth + 1) : UNKNOWN;
  }

  /** The code that calling or constructing an expression runs. */
  ofCallee({ file, node }: Site): Shape {
    const shape = this.of({ file, node });
    if (shape.kind === "class") return this.ofMember({ ...shape, kind: "instance" }, "constructor");
    if (shape.kind !== "unknown" || node.type !== "MemberExpression") return shape;
    return this.ofMember(this.of({ file, node: node.object }), lastName(node));
  }

  /** The expressions that name a function, if it is a top-level one or a method of a top-level object or class. */
  mentionsOf({ file, node }: Site): Site[] | undefined {
    const unit = file.top.unitOf(node);
    const holder = file.source.parentOf(node);
    const key = holder && "key" in holder ? keyName(holder.key, "computed" in holder && holder.computed) : undefined;
    const is = (shape: Shape): boolean => shape.kind === "function" && shape.node === node;
    for (const variable of unit ? this.#links.variablesOf(file, unit) : []) {
      const shape = this.ofSource(variable);
      if (!is(shape) && !is(this.ofMember(shape, key))) continue;
      return this.#links.accessesOf(variable).flatMap(({ file, value }) => {
        const mention = is(shape) ? value : file.source.parentOf(value);
        return mention && (is(shape) || lastName(mention) === key) ? [{ file, node: mention }] : [];
      });
    }
    return undefined;
  }

  #ofResult(file: SourceFile, call: CallExpression | NewExpression, depth: number): Shape {
    const name = lastName(call.callee) ?? "";
    const [first] = call.arguments;
    if (name === "freeze" && first) return this.of({ file, node: first }, depth);
    const callee = this.of({ file, node: call.callee }, depth);
    if (callee.kind === "class") return { ...callee, kind: "instance" };
    if (name === "RegExp") return CONSTANT;
    if (call.type === "NewExpression") return COLLECTION.test(name) ? { kind: "collection" } : UNKNOWN;
    const result = callee.kind === "function" && onlyResultOf(callee.file, callee.node);
    if (result) return this.of(result, depth);
    return MAKES_CONSTANT.test(name) ? CONSTANT : UNKNOWN;
  }

  /** `key` is undefined where it is only known at run time. */
  ofMember(shape: Shape, key: string | undefined): Shape {
    if (shape.kind === "collection")
      return shape.holdsConstants || key === "length" || key === "size" ? CONSTANT : UNKNOWN;
    if (shape.kind === "object" && key === undefined) {
      const values = shape.node.properties.map((part) => (part.type === "Property" ? part.value : part));
      return values.length > 0 && this.#areConstant(shape.file, values) ? CONSTANT : UNKNOWN;
    }
    const member = this.#memberOf(shape, key);
    const found = member ? this.of(member) : UNKNOWN;
    // A field that starts as `null` is there to hold something else.
    return found.kind === "constant" && member?.node.type === "Literal" && member.node.value === null ? UNKNOWN : found;
  }

  /** What a property, field or method is declared as. */
  #memberOf(shape: Shape, key: string | undefined): Site | undefined {
    if (key === undefined || !("node" in shape) || shape.kind === "function") return undefined;
    const { file } = shape;
    const members: Node[] = shape.kind === "object" ? shape.node.properties : shape.node.body.body;
    for (const member of members) {
      if (!("computed" in member && "value" in member) || keyName(member.key, member.computed) !== key) continue;
      const isStatic = "static" in member && member.static;
      const isGetter = "kind" in member && member.kind === "get";
      if (isStatic === (shape.kind === "class") && member.value && !isGetter)
        return { file, node: unwrap(member.value) };
    }
    const superClass = shape.kind === "object" ? null : shape.node.superClass;
    const base = superClass && this.of({ file, node: superClass });
    const isInherited = base?.kind === "class" && base.node !== shape.node && shape.kind !== "object";
    return isInherited ? this.#memberOf({ ...base, kind: shape.kind }, key) : undefined;
  }

  #areConstant(file: SourceFile, nodes: readonly (Node | null)[]): boolean {
    return nodes.every((node) => node && PRIMITIVE.test(unwrap(node).type) && this.of({ file, node }) === CONSTANT);
  }
}

/** What a factory returns, if it returns in one place. */
function onlyResultOf(file: SourceFile, fn: FunctionNode): Site | undefined {
  const { source } = file;
  if (!fn.body || fn.async || fn.generator) return undefined;
  if (fn.body.type !== "BlockStatement") return { file, node: fn.body };
  const [only, other] = source.nodes.filter(
    (node) => node.type === "ReturnStatement" && contains(fn, node) && source.ancestorsOf(node).find(isFunction) === fn,
  );
  return only?.type === "ReturnStatement" && only.argument && !other ? { file, node: only.argument } : undefined;
}

export function isConstant({ source }: SourceFile, declarator: Node): boolean {
  const declaration = source.parentOf(declarator);
  return declaration?.type === "VariableDeclaration" && declaration.kind === "const";
}
