import { type Comment, type Node, type ParseResult, type Program, parseSync, type Span } from "oxc-parser";
import { isReferenceIdentifier, ScopeTracker, type ScopeTrackerNode, walk } from "oxc-walker";
import { groupBy } from "./collections.ts";
import { CompileError, type Position, positionAt } from "./compile-error.ts";
import type { Origin } from "./origin.ts";
import { contains, isWrapper } from "./syntax.ts";

export type Binding = ScopeTrackerNode;

/** A use of a variable as a value. Globals have no binding. */
export interface Reference {
  node: Node;
  name: string;
  binding: Binding | null;
}

/** The TypeScript nodes that can hold running code. All others are erased, with everything in them. */
const EXECUTABLE_TYPESCRIPT = /^TS(Enum|Module|ParameterProperty|ExportAssignment|ImportEquals|QualifiedName)/;

export function languageOf(path: string): "ts" | "tsx" | "jsx" {
  if (path.endsWith(".tsx")) return "tsx";
  return /\.[cm]?ts$/.test(path) ? "ts" : "jsx";
}

/** A parsed file, with each node's parent and each variable's declaration looked up. */
export class SourceModule {
  readonly code: string;
  readonly origin: Origin;
  readonly program: Program;
  readonly comments: Comment[];
  readonly isCommonJs: boolean;
  /** Every node that exists at run time, in source order. */
  readonly nodes: Node[] = [];
  readonly references: Reference[] = [];
  readonly #parents = new Map<Node, Node>();
  readonly #bindings = new Map<Node, Binding | null>();
  #referencesByDeclaration: Map<Node | undefined, Reference[]> | undefined;

  /** Errors that the parser can read past are left for the bundler to report. */
  static parse(text: string, origin: Origin): SourceModule {
    const code = text.replace(/^\uFEFF/, "");
    const options = { lang: languageOf(origin.file), sourceType: "unambiguous", preserveParens: false } as const;
    const result = parseSync(origin.file, code, options);
    const [error] = result.errors;
    if (!error || result.program.body.length > 0) return new SourceModule(code, origin, result);
    const position = positionAt(origin.file, code, error.labels[0]?.start ?? 0);
    throw new CompileError(position, `${error.message}.`, error.helpMessage ?? "Correct the syntax.");
  }

  private constructor(code: string, origin: Origin, result: ParseResult) {
    this.code = code;
    this.origin = origin;
    this.program = result.program;
    this.comments = result.comments;
    this.#index();
    const usesExports = this.references.some(({ name, binding }) => !binding && /^(module|exports)$/.test(name));
    this.isCommonJs = !result.module.hasModuleSyntax && (usesExports || origin.file.endsWith(".cjs"));
  }

  #index(): void {
    // The first pass finds every declaration, so that the second sees hoisted ones too.
    const scopeTracker = new ScopeTracker({ preserveExitedScopes: true });
    walk(this.program, { scopeTracker });
    scopeTracker.freeze();

    const visit = (node: Node, parent: Node | null): void => {
      this.nodes.push(node);
      if (parent) this.#parents.set(node, parent);
      if (node.type !== "Identifier" && node.type !== "JSXIdentifier") return;
      const binding = scopeTracker.getDeclaration(node.name);
      this.#bindings.set(node, binding);
      if (binding?.node !== node && isReferenceIdentifier(node, parent)) {
        this.references.push({ node, name: node.name, binding });
      }
    };
    walk(this.program, {
      scopeTracker,
      enter(node, parent) {
        if (isErased(node) || (node.type === "ExportNamedDeclaration" && node.source)) this.skip();
        else visit(node, parent);
      },
    });
  }

  parentOf(node: Node): Node | undefined {
    return this.#parents.get(node);
  }

  /** From the parent outwards. */
  ancestorsOf(node: Node): Node[] {
    const ancestors: Node[] = [];
    for (let next = this.parentOf(node); next; next = this.parentOf(next)) ancestors.push(next);
    return ancestors;
  }

  /** The node together with any `as T` and `!` around it. */
  withWrappers(node: Node): Node {
    const parent = this.parentOf(node);
    return parent && isWrapper(parent) ? this.withWrappers(parent) : node;
  }

  bindingOf(identifier: Node): Binding | undefined {
    return this.#bindings.get(identifier) ?? undefined;
  }

  /** What a variable is declared as: its initializer, or the function or class itself. */
  valueOf(binding: Binding | undefined): Node | undefined {
    if (!binding) return undefined;
    if (binding.type === "Function") return binding.node;
    const parent = this.parentOf(binding.node);
    if (parent?.type === "VariableDeclarator") return parent.init ?? undefined;
    return parent?.type === "ClassDeclaration" ? parent : undefined;
  }

  /** The uses of the variable that this identifier declares. */
  referencesTo(declaration: Node): Reference[] {
    this.#referencesByDeclaration ??= groupBy(this.references, ({ binding }) => binding?.node);
    return this.#referencesByDeclaration.get(declaration) ?? [];
  }

  referencesIn(span: Span): Reference[] {
    return this.references.filter(({ node }) => contains(span, node));
  }

  textOf({ start, end }: Span): string {
    return this.code.slice(start, end);
  }

  positionOf({ start }: Span): Position {
    const { file, written } = this.origin;
    const position = positionAt(file, this.code, start);
    const [line, column] = written?.locate(position.line - 1, position.column) ?? [];
    if (!written || line === undefined) return position;
    const above = written.text.split("\n", line).reduce((length, text) => length + text.length + 1, 0);
    return positionAt(file, written.text, above + (column ?? 0));
  }

  fail(at: Span, problem: string, fix: string): never {
    throw new CompileError(this.positionOf(at), problem, fix);
  }
}

export function isErased(node: Node): boolean {
  if ("declare" in node && node.declare) return true;
  if (node.type === "TSImportEqualsDeclaration" && node.importKind === "type") return true;
  if ("exportKind" in node && node.exportKind === "type") return true;
  return node.type.startsWith("TS") && !isWrapper(node) && !EXECUTABLE_TYPESCRIPT.test(node.type);
}
