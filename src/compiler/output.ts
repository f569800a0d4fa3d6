import MagicString, { SourceMap } from "magic-string";
import type { Node } from "oxc-parser";
import type { Origin } from "./origin.ts";
import { encodeSource, retrace } from "./source-maps.ts";
import type { SourceModule } from "./source-module.ts";
import { isDirective, statementsOf } from "./syntax.ts";

type Helper = "defineStep" | "defineNestedStep" | "defineWorkflow" | "registerClass";

/** The edited text of a module, and the names that the edits need declared. */
export class Output {
  readonly text: MagicString;
  readonly #source: SourceModule;
  readonly #helpers = new Map<Helper, string>();
  readonly #variables: string[] = [];

  constructor(source: SourceModule) {
    this.#source = source;
    this.text = new MagicString(source.code);
  }

  /** The local name of an export of perdure/internal. */
  helper(name: Helper): string {
    const local = this.#helpers.get(name) ?? this.#unusedName(`__${name}`);
    this.#helpers.set(name, local);
    return local;
  }

  /** Declares a module-level variable. */
  variable(hint: string): string {
    const name = this.#unusedName(`__${hint}${this.#variables.length + 1}`);
    this.#variables.push(name);
    return name;
  }

  /** Adds a statement that runs before the rest of a block or class body. */
  runFirst(container: Node, statement: string): void {
    const [open, close] = bracketsFor(container);
    this.text.appendLeft(topOf(container), open + statement + close);
  }

  /** Like `runFirst`, with a node moved into the statement, so that the source map still leads to it. */
  lift(node: Node, container: Node, before: string, after: string): void {
    const [open, close] = bracketsFor(container);
    this.text.prependRight(node.start, open + before).appendLeft(node.end, after + close);
    this.text.move(node.start, node.end, topOf(container));
  }

  /** A semicolon, if the statement ends with this node and has none: a call would run on into the next line. */
  terminatorAfter(node: Node): string {
    const ancestors = this.#source.ancestorsOf(node);
    const index = ancestors.findIndex((outer) => outer.type === "ClassBody" || statementsOf(outer) !== undefined);
    return (ancestors[index - 1] ?? node).end === node.end ? ";" : "";
  }

  /** Declares what the edits have used. */
  finish(): MagicString {
    const { program, isCommonJs } = this.#source;
    const names = [...this.#helpers].map(([name, local]) => `${name}${isCommonJs ? ":" : " as"} ${local}`).join(", ");
    const load = isCommonJs
      ? `const { ${names} } = require("perdure/internal"); `
      : `import { ${names} } from "perdure/internal"; `;
    if (this.#variables.length > 0) this.text.prependLeft(topOf(program), `var ${this.#variables.join(", ")}; `);
    if (names) this.text.prependLeft(topOf(program), load);
    return this.text;
  }

  #unusedName(name: string): string {
    return this.#source.code.includes(name) ? this.#unusedName(`${name}$`) : name;
  }
}

export function render(text: MagicString, { file, written }: Origin): { code: string; map: SourceMap } {
  const map = text.generateDecodedMap({ source: file.split("/").at(-1), includeContent: true, hires: "boundary" });
  return { code: text.toString(), map: new SourceMap(written ? retrace(map, written) : map) };
}

export function withInlineMap({ code, map }: { code: string; map: SourceMap }): string {
  const json = JSON.stringify({ ...map, sources: map.sources.map(encodeSource) });
  return `${code}\n//# sourceMappingURL=data:application/json;charset=utf-8;base64,${Buffer.from(json).toString("base64")}`;
}

function topOf(container: Node): number {
  const first = statementsOf(container)?.find((statement) => !isDirective(statement));
  return first ? startOf(first) : container.start + 1;
}

/** Decorators can stand before `export`, outside the span of the statement. */
export function startOf(statement: Node): number {
  const declaration = "declaration" in statement ? statement.declaration : undefined;
  const decorator = declaration?.type === "ClassDeclaration" ? declaration.decorators[0] : undefined;
  return Math.min(statement.start, decorator?.start ?? Number.POSITIVE_INFINITY);
}

function bracketsFor(container: Node): [string, string] {
  return container.type === "ClassBody" ? [" static { ", " } "] : ["", " "];
}
