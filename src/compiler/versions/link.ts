// Makes the modules through which a build serves its versions, and runs those that it keeps.
import { mkdirSync, writeFileSync } from "node:fs";
import path from "node:path";
import { SourceMap } from "magic-string";
import type { CarriedVersion } from "../../scope/versions.ts";
import { getOrCreate } from "../collections.ts";
import { withInlineMap } from "../output.ts";
import { ownFile } from "../own-modules.ts";
import { type AppPiece, type FilePiece, type PackagesPiece, type Piece, SPECIFIERS } from "./archive.ts";
import { type Factory, factoryOf } from "./factory.ts";
import { sourceOf } from "./packages.ts";
import { sourcePathsOf } from "./sources.ts";

export const VERSIONS = "virtual:perdure/versions";

const quote = JSON.stringify;
const KEPT = quote(ownFile("versions/kept"));
const IMPORTED = /"(perdure:(?:own|piece|root)\/)([^"?]+)/g;

export interface LinkOptions {
  root: string;
  /** Where WebAssembly, text and data are written. */
  folder: string;
  /** By hash. */
  pieces: Map<string, Piece>;
  /** The hashes of the packages that are installed just as they were. */
  installed: Set<string>;
}

/** The specifiers do not end like a script's, or plugins would rewrite the code again. */
export class Linker {
  /** By specifier. */
  readonly modules = new Map<string, string>();
  readonly #options: LinkOptions;
  readonly #keeping: string[] = [];
  readonly #factories = new Map<string, Factory>();

  constructor(options: LinkOptions) {
    this.#options = options;
  }

  /** With a `problem`, the version stays in the Worker for a later build, and its runs stall. */
  keep({ version, pieces }: CarriedVersion, isEager: boolean, problem?: string): void {
    const [hash = "", ...needed] = pieces;
    const piece = this.#options.pieces.get(hash) as AppPiece;
    const packages = needed.filter((each) => this.#options.pieces.get(each)?.kind === "packages");
    const at = this.#keeping.length;
    const registry = this.#addRegistry(hash, packages);
    const load = problem
      ? `Promise.reject(new Error(${quote(problem)}))`
      : `import(${quote(this.#addApp(hash, piece))})`;
    const { workflows } = piece;
    this.#keeping.push(
      `import { registry as registry${at} } from ${quote(registry)};
keepVersion(${quote(version)}, { registry: registry${at}, ...${quote({ workflows, isEager })}, load: () => ${load} });`,
    );
  }

  /** Adds the module that the Worker's entry imports. */
  finish(newest: string | undefined, carried: CarriedVersion[], pieces: Record<string, string>): void {
    const lines = [
      `import { registerVersions } from ${quote(ownFile("scope/versions"))};`,
      `registerVersions(${quote({ newest, carried, pieces })});`,
      ...(this.#keeping.length > 0 ? [`import { keepVersion } from ${KEPT};`, ...this.#keeping] : []),
    ];
    this.modules.set(VERSIONS, lines.join("\n"));
  }

  #add(name: string, code: () => string): string {
    const specifier = `${VERSIONS}/${name}`;
    if (!this.modules.has(specifier)) this.modules.set(specifier, code());
    return specifier;
  }

  #addRegistry(hash: string, packages?: string[]): string {
    return this.#add(`${hash}/registry`, () => {
      const imports = (packages ?? []).map(
        (each, at) => `import { registry as r${at} } from ${quote(this.#addRegistry(each))};`,
      );
      const fallbacks = packages ? `[${packages.map((_, at) => `r${at}`).join(", ")}]` : "";
      return `import { newRegistry } from ${KEPT}; ${imports.join(" ")}
export const registry = newRegistry(${fallbacks});`;
    });
  }

  #addApp(hash: string, piece: AppPiece): string {
    const { code, map } = piece;
    const { sources, mappings, names }: SourceMap = JSON.parse(map);
    // The files on disk are newer than the code, so their text must not be taken for its source.
    const stored = {
      sources: sourcePathsOf(piece, this.#options.root),
      sourcesContent: sources.map(() => ""),
      names,
    };
    const sourceMap = Object.assign(new SourceMap({ ...stored, mappings: [] }), { mappings });
    return this.#add(hash, () => withInlineMap({ code: this.#link(hash, code), map: sourceMap }));
  }

  /** `app` is the hash of the piece that imports them. */
  #addPackages(hash: string, piece: PackagesPiece, app: string): string {
    const { installed, root } = this.#options;
    if (installed.has(hash)) {
      const source = quote(this.#add(`${hash}/installed`, () => sourceOf(piece.entries, root)));
      return this.#add(
        hash,
        () => `export * as instance from ${source};\nexport const __perdureIsFirst = () => false;`,
      );
    }
    const { imports, parameters, code } = getOrCreate(this.#factories, hash, () => factoryOf(piece.code));
    const factory = quote(this.#add(`${hash}/factory`, () => `export default ${this.#link(hash, code)}`));
    const owner = piece.setUps ? hash : app;
    return this.#add(
      `${hash}/of/${owner}`,
      () => `${this.#link(owner, imports)}
import __perdureEvaluate from ${factory};
const __perdureInstance = await __perdureEvaluate(${parameters}), __perdureDone = new Set();
export { __perdureInstance as instance };
export const __perdureIsFirst = (key) => __perdureDone.size < __perdureDone.add(key).size;`,
    );
  }

  #addFile(hash: string, { name, base64 }: FilePiece): string {
    const file = path.join(this.#options.folder, hash, path.basename(name));
    mkdirSync(path.dirname(file), { recursive: true });
    writeFileSync(file, Buffer.from(base64, "base64"));
    return file;
  }

  /** One of Perdure's modules, with what it registers going to the piece's registry and not to the app's. */
  #addOwn(hash: string, name: string): string {
    const head = `import { registry } from ${quote(this.#addRegistry(hash))};`;
    const bodies: Record<string, string> = {
      internal: `${head} import { internalFor } from ${KEPT};
export const { defineStep, defineNestedStep, defineWorkflow, registerClass, registerBundle, loans } = internalFor(registry);`,
      worker: `${head} import { bindKept } from ${quote(ownFile("cloudflare/bind-workflow"))}; export * from "perdure/worker";
export const bindWorkflow = (name, target) => bindKept(registry, name, target);`,
      api: `export * from "perdure/api"; export const registerLifecycleHooks = () => () => {};`,
    };
    return this.#add(`${hash}/${name}`, () => bodies[name] ?? "");
  }

  #link(hash: string, code: string): string {
    const resolve = (prefix: string, rest: string): string => {
      if (prefix === SPECIFIERS.own) return this.#addOwn(hash, rest);
      if (prefix === SPECIFIERS.root) return path.resolve(this.#options.root, rest);
      const piece = this.#options.pieces.get(rest);
      if (piece?.kind === "packages") return this.#addPackages(rest, piece, hash);
      if (piece?.kind === "file") return this.#addFile(rest, piece);
      throw new Error(`The piece ${rest} of a version that is to be kept is missing. Build again.`);
    };
    return code.replace(IMPORTED, (_, prefix: string, rest: string) => quote(resolve(prefix, rest)).slice(0, -1));
  }
}
