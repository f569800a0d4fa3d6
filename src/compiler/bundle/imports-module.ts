// For each of the app's modules in the bundle, a small module that gets it what it does not evaluate itself.
import { IO_MODULE } from "../../codec/io-modules.ts";
import { getOrCreate, groupBy } from "../collections.ts";
import type { External, Links, Source, Use, Variable } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import type { Partition } from "../sharing/partition.ts";
import type { Cycles } from "./cycles.ts";
import type { Loans } from "./lending.ts";
import { exportedAs, IMPORTS, MARKER, type ModuleOutline } from "./workflow-module.ts";

/** The scope object, which the bundle is a function of. */
export const REALM = "__perdure";

const quote = JSON.stringify;

/** Whether workflow code gets a view of the module that is tied to its run. */
export const isAdapted = (specifier: string): boolean =>
  IO_MODULE.test(specifier) || specifier === "node:crypto" || specifier === "cloudflare:workers";

export interface LinkContext {
  links: Links;
  partition: Partition;
  /** An expression for an export of a library that the bundle has a copy of, and nothing for any other import. */
  libraryExport(importer: SourceFile, external: External, borrow: Borrow): string | undefined;
}

/** Gives an expression for the app's value. Calling it is what makes the app lend that value. */
export type Borrow = () => string;

const importOf = ({ name, file }: Variable, local: string): string =>
  `import { ${exportedAs(name)} as ${local} } from ${quote(file.path)};`;

/** It is used, or it would be dropped from a package that claims to have no side effects. */
const evaluationOf = (path: string, at: number): string =>
  `import { ${MARKER} as ${MARKER}${at} } from ${quote(path)}; ${MARKER}${at}?.used;`;

export class ImportsModule {
  readonly loans: Loans = new Map();
  readonly units: Set<Unit>;
  readonly #file: SourceFile;
  readonly #context: LinkContext;
  readonly #aliases = new Map<Variable, string>();
  /** What the app's module imports by itself. */
  readonly #direct = new Map<string, Variable>();
  readonly #indirect: Use[] = [];
  /** The names that JSX calls, and that so have no mention to redirect. */
  readonly #factories: string[] = [];
  readonly #members: string[] = [];

  constructor(file: SourceFile, units: Set<Unit>, context: LinkContext) {
    this.#file = file;
    this.#context = context;
    this.units = units;
    const { partition } = context;
    const uses = [...units].flatMap((unit) => partition.usesIn(file, unit));
    const usesByName = groupBy(uses, ({ name }) => name);
    const factories = new Set([...units].flatMap((unit) => partition.jsxFactoriesOf(file, unit)));
    for (const name of new Set([...usesByName.keys(), ...factories])) {
      const isIndirect = this.#link(name, factories.has(name) ? [] : (usesByName.get(name) ?? []));
      if (isIndirect) this.#indirect.push(...(usesByName.get(name) ?? []));
      if (isIndirect && factories.has(name)) this.#factories.push(name);
    }
  }

  /** The paths of the bundle's other modules that are evaluated before the app's module. */
  get imported(): string[] {
    return this.#pathsOf([...this.#aliases.keys(), ...this.#direct.values()]);
  }

  code(cycles: Cycles): string {
    const first = cycles.importedFirstBy(this.#file.path, this.#pathsOf([...this.#aliases.keys()]));
    return [
      ...first.map(evaluationOf),
      ...[...this.#aliases].map(([variable, alias]) => importOf(variable, alias)),
      `const imports = {\n${this.#members.join(",\n")}\n};`,
      "export default imports;",
      ...this.#factories.map((name) => `export const ${name} = imports.${name};`),
    ].join("\n");
  }

  /** For the app's module, given the specifier of this one. */
  outline(specifier: string, cycles: Cycles): ModuleOutline {
    const imports = [
      `import ${IMPORTS}, { ${this.#factories.join(", ")} } from ${quote(specifier)};`,
      ...cycles.importedFirstBy(this.#file.path, this.imported).map(evaluationOf),
      ...[...this.#direct].map(([name, variable]) => importOf(variable, name)),
    ];
    return { units: this.units, imports, indirect: this.#indirect };
  }

  #pathsOf(variables: Variable[]): string[] {
    return [...new Set(variables.map(({ file }) => file.path))].filter((path) => path !== this.#file.path);
  }

  #isOwn(source: Source): source is Variable {
    return source.kind === "variable" && !this.#context.partition.isShared(source);
  }

  /** Returns whether the name is reached through this module. */
  #link(name: string, uses: Use[]): boolean {
    const file = this.#file;
    const source = this.#context.links.resolve(file, name);
    if (this.#isOwn(source)) {
      if (file.top.imports.has(name)) this.#direct.set(name, source);
      return false;
    }
    const lent = `${REALM}.borrow(${quote(file.origin.file)}).${name}`;
    const borrow: Borrow = () => {
      this.loans.set(name, "all");
      return lent;
    };
    if (file.top.loads.get(name)?.startsWith("import")) {
      this.#members.push(`get ${name}() { return ${this.#promiseOf(source, borrow)}; }`);
    } else if (uses.length > 0 && uses.every(({ member }) => member !== undefined)) {
      this.#members.push(`${quote(name)}: ${this.#membersOf(name, uses, lent)}`);
    } else {
      this.#members.push(`get ${name}() { return ${this.#valueOf(source, borrow)}; }`);
      if (file.top.variables.has(name)) this.#members.push(`set ${name}(value) { ${lent} = value; }`);
    }
    return true;
  }

  /** A namespace of which only some members are used, so that the app's bundler can still drop the rest. */
  #membersOf(name: string, uses: Use[], lent: string): string {
    const getters = [...new Map(uses.map(({ member = "", source }) => [member, source]))].map(([member, source]) => {
      const borrow: Borrow = () => {
        (getOrCreate(this.loans, name, () => new Set()) as Set<string>).add(member);
        return `${lent}[${quote(member)}]`;
      };
      return `get ${quote(member)}() { return ${this.#valueOf(source, borrow)}; }`;
    });
    return `{ ${getters.join(", ")} }`;
  }

  #promiseOf(source: Source, borrow: Borrow): string {
    const library = source.kind === "external" && this.#context.libraryExport(this.#file, source, borrow);
    if (library) return `Promise.resolve().then(() => ${library})`;
    let promise = "Promise.resolve()";
    const value = this.#valueOf(source, () => {
      promise = borrow();
      return "module";
    });
    return value === "module" ? promise : `${promise}.then((module) => (${value}))`;
  }

  #valueOf(source: Source, borrow: Borrow, seen: SourceFile[] = []): string {
    if (this.#isOwn(source)) return getOrCreate(this.#aliases, source, () => `own${this.#aliases.size}`);
    if (source.kind === "external") return this.#externalOf(source, borrow);
    if (source.kind !== "namespace" || seen.includes(source.file)) return borrow();
    const getters = this.#context.links.exportsOf(source.file).map(([name, member]) => {
      const value = this.#valueOf(member, () => `${borrow()}[${quote(name)}]`, [...seen, source.file]);
      return `get ${quote(name)}() { return ${value}; }`;
    });
    return `{ ${[...(source.file.top.starExports.length > 0 ? [`...${borrow()}`] : []), ...getters].join(", ")} }`;
  }

  #externalOf(external: External, borrow: Borrow): string {
    const { target, name } = external;
    if (target.kind !== "perdure" && !(target.kind === "platform" && isAdapted(target.specifier))) {
      return this.#context.libraryExport(this.#file, external, borrow) ?? borrow();
    }
    const where = [target.specifier, name, this.#file.origin.file].map((text) => quote(text));
    return `${REALM}.adapt(${borrow()}, ${where.join(", ")})`;
  }
}
