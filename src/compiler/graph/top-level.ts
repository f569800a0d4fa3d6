// A module's top level, cut into the pieces that the workflow bundle can take or leave.
import type { Node } from "oxc-parser";
import { getOrCreate } from "../collections.ts";
import { readPragmas, type Sharing } from "../pragmas.ts";
import { isAssigned } from "../roles.ts";
import { isErased, type SourceModule } from "../source-module.ts";
import { isDirective, isFunction, keyName, stringValue, unwrap } from "../syntax.ts";

/** A statement, or one declarator of a statement that has several. */
export interface Unit {
  node: Node;
  statement: Node;
  /** The variables that it declares. An anonymous default export is "default". */
  names: string[];
  sharing: Sharing | undefined;
}

/** `name` is "*" for the whole module. */
export interface Imported {
  specifier: string;
  name: string;
  sharing?: Sharing;
}

/** A use of a top-level variable or import, or else an `import()` or `require()`, which gets a made-up name. */
export interface Mention {
  node: Node;
  name: string;
  unit: Unit;
}

export function patternNames(pattern: Node | null): string[] {
  switch (pattern?.type) {
    case "Identifier":
      return [pattern.name];
    case "TSQualifiedName":
      return patternNames(pattern.left);
    case "ObjectPattern":
      return pattern.properties.flatMap((part) => patternNames(part.type === "Property" ? part.value : part));
    case "ArrayPattern":
      return pattern.elements.flatMap(patternNames);
    case "RestElement":
      return patternNames(pattern.argument);
    case "AssignmentPattern":
      return patternNames(pattern.left);
    default:
      return [];
  }
}

export class TopLevel {
  readonly units: Unit[] = [];
  /** Overloads, merged namespaces and `var` give a name several units. */
  readonly variables = new Map<string, Unit[]>();
  /** By local name. */
  readonly imports = new Map<string, Imported>();
  /** By exported name: the local name, or what is passed on from another module. */
  readonly exports = new Map<string, string | Imported>();
  readonly starExports: string[] = [];
  /** Imported only for what they do as they load. */
  readonly bareImports: string[] = [];
  readonly mentions: Mention[] = [];
  /** The text of each `import()` and `require()`, by its made-up name. */
  readonly loads = new Map<string, string>();
  readonly #source: SourceModule;
  readonly #sharing: Map<Node, Sharing>;
  readonly #unitsByNode = new Map<Node, Unit>();

  constructor(source: SourceModule) {
    this.#source = source;
    this.#sharing = readPragmas(source).sharing;
    for (const statement of source.program.body) if (!isErased(statement)) this.#readStatement(statement);
    for (const node of source.nodes) this.#readNode(node);
    for (const { node, name, binding } of source.references) {
      const isTopLevel = (binding?.scope ?? "") === "" && (this.variables.has(name) || this.imports.has(name));
      const isInAlias = /^TS(ImportEquals|QualifiedName)/.test(source.parentOf(node)?.type ?? "");
      if (isTopLevel && !isInAlias) this.#mention(node, name);
    }
    for (const node of source.nodes.toReversed()) if (node.type === "TSImportEqualsDeclaration") this.#readAlias(node);
  }

  unitOf(node: Node): Unit | undefined {
    for (let next: Node | undefined = node; next; next = this.#source.parentOf(next)) {
      const unit = this.#unitsByNode.get(next);
      if (unit) return unit;
    }
    return undefined;
  }

  #mention(node: Node, name: string): void {
    const unit = this.unitOf(node);
    if (unit) this.mentions.push({ node, name, unit });
  }

  #readStatement(statement: Node): void {
    if (statement.type === "ImportDeclaration") this.#readImport(statement);
    else if (statement.type === "ExportNamedDeclaration") this.#readExports(statement);
    else if (statement.type === "ExportDefaultDeclaration") this.#readDefault(statement);
    else if (statement.type === "ExportAllDeclaration") {
      const { exported, source } = statement;
      if (exported) this.exports.set(keyName(exported, false) ?? "", { specifier: source.value, name: "*" });
      else this.starExports.push(source.value);
    } else if (!isDirective(statement)) this.#declare(statement, statement);
  }

  #readImport(statement: Node & { type: "ImportDeclaration" }): void {
    if (statement.importKind === "type") return;
    const specifier = statement.source.value;
    if (statement.specifiers.length === 0) this.bareImports.push(specifier);
    for (const part of statement.specifiers) {
      if (part.type === "ImportSpecifier" && part.importKind === "type") continue;
      const whole = part.type === "ImportNamespaceSpecifier" ? "*" : "default";
      const name = part.type === "ImportSpecifier" ? (keyName(part.imported, false) ?? "") : whole;
      this.imports.set(part.local.name, { specifier, name, sharing: this.#sharing.get(statement) });
    }
  }

  #readExports(statement: Node & { type: "ExportNamedDeclaration" }): void {
    const { declaration, specifiers, source } = statement;
    for (const name of declaration ? this.#declare(declaration, statement) : []) this.exports.set(name, name);
    for (const part of specifiers.filter((each) => !isErased(each))) {
      const name = keyName(part.local, false) ?? "";
      this.exports.set(keyName(part.exported, false) ?? "", source ? { specifier: source.value, name } : name);
    }
  }

  #readDefault(statement: Node & { type: "ExportDefaultDeclaration" }): void {
    const value = unwrap(statement.declaration);
    if (isErased(value)) return;
    // What is exported is the value that a variable has at this point.
    const binding = this.#isReassigned(value) ? undefined : this.#source.bindingOf(value);
    const declared = value.type.endsWith("Declaration") && "id" in value ? value.id : undefined;
    const name = keyName(declared ?? value, false);
    const isNamed = name !== undefined && (Boolean(declared) || binding !== undefined);
    if (!binding) this.#addUnit(statement.declaration, statement, [isNamed ? name : "default"]);
    this.exports.set("default", isNamed ? name : "default");
  }

  #isReassigned(identifier: Node): boolean {
    const source = this.#source;
    const binding = source.bindingOf(identifier);
    const uses = binding ? source.referencesTo(binding.node) : [];
    return uses.some(({ node }) => isAssigned(source, source.withWrappers(node)));
  }

  /** As in `import b = A.b`. One that is used only as a type is erased, and then `A` need not exist. */
  #readAlias(alias: Node & { type: "TSImportEqualsDeclaration" }): void {
    let root: Node = alias.moduleReference;
    while (root.type === "TSQualifiedName") root = root.left;
    const isKnown = root.type === "Identifier" && (this.variables.has(root.name) || this.imports.has(root.name));
    const isUsed = [...this.mentions.map(({ name }) => name), ...this.exports.values()].includes(alias.id.name);
    const isInside = this.unitOf(alias)?.node !== alias;
    if (root.type === "Identifier" && isKnown && (isUsed || isInside)) this.#mention(root, root.name);
  }

  #declare(node: Node, statement: Node): string[] {
    if (isErased(node)) return [];
    const parts: Node[] = node.type === "VariableDeclaration" ? node.declarations : [node];
    return parts.flatMap((part) => this.#addUnit(part, statement, patternNames("id" in part ? part.id : null)).names);
  }

  #addUnit(node: Node, statement: Node, names: string[]): Unit {
    const unit = { node, statement, names: [], sharing: this.#sharing.get(statement) };
    this.units.push(unit);
    this.#unitsByNode.set(node, unit);
    for (const name of names) this.#addName(unit, name);
    return unit;
  }

  #addName(unit: Unit, name: string): void {
    if (unit.names.includes(name)) return;
    unit.names.push(name);
    getOrCreate(this.variables, name, () => []).push(unit);
  }

  #readNode(node: Node): void {
    const source = this.#source;
    const specifier = stringValue(loadedBy(source, node));
    if (specifier !== undefined) {
      const name = `__load${this.loads.size}`;
      this.loads.set(name, `${node.type === "ImportExpression" ? "import" : "require"}(${JSON.stringify(specifier)})`);
      this.imports.set(name, { specifier, name: "*" });
      this.#mention(node, name);
    }
    if (node.type !== "VariableDeclaration" || node.kind !== "var") return;
    // A `var` in a top-level block or loop belongs to the module.
    const unit = this.unitOf(node);
    const isNested = source
      .ancestorsOf(node)
      .some((outer) => isFunction(outer) || /^(TSModule|Static)Block$/.test(outer.type));
    if (unit && !isNested)
      for (const name of node.declarations.flatMap(({ id }) => patternNames(id))) this.#addName(unit, name);
  }
}

/** The argument of an `import()` or a `require()`. */
export function loadedBy(source: SourceModule, node: Node): Node | undefined {
  if (node.type === "ImportExpression") return node.source;
  if (node.type !== "CallExpression" || node.callee.type !== "Identifier") return undefined;
  return node.callee.name === "require" && !source.bindingOf(node.callee) ? node.arguments[0] : undefined;
}
