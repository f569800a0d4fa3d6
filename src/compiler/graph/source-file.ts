import { readFileSync } from "node:fs";
import { CompileError } from "../compile-error.ts";
import { type Definitions, findDefinitions, mayDefine } from "../definitions.ts";
import { type Origin, originOf } from "../origin.ts";
import { SourceModule } from "../source-module.ts";
import { TopLevel } from "./top-level.ts";

const NOTHING: Definitions = { functions: [], classes: [], directives: [], definitions: [] };

/** A file and what is known of it. Most files are never parsed, so each part is worked out when first asked for. */
export class SourceFile {
  readonly path: string;
  readonly origin: Origin;
  readonly text: string;
  /** The file as the compiler gets it for the app, if plugins make something else of it afterwards. */
  inApp: SourceFile | undefined;
  /** Why `text` may not be what the app runs, in which case workflow code must use the app's instance. */
  obstacle: string | undefined;
  #source: SourceModule | undefined;
  #found: Definitions | CompileError | undefined;
  #top: TopLevel | undefined;

  constructor(path: string, origin: Origin, text: string) {
    this.path = path;
    this.origin = origin;
    this.text = text;
  }

  get source(): SourceModule {
    this.#source ??= SourceModule.parse(this.text, this.origin);
    return this.#source;
  }

  get top(): TopLevel {
    this.#top ??= new TopLevel(this.source);
    return this.#top;
  }

  /** Compiling the file for the app is what reports this. */
  get mistake(): CompileError | undefined {
    const found = this.#find();
    return found instanceof CompileError ? found : undefined;
  }

  get found(): Definitions {
    const found = this.#find();
    return found instanceof CompileError ? NOTHING : found;
  }

  get hasWorkflow(): boolean {
    return /use workflow/.test(this.text) && this.found.functions.some(({ kind }) => kind === "workflow");
  }

  #find(): Definitions | CompileError {
    try {
      this.#found ??= mayDefine(this.text, this.origin) ? findDefinitions(this.source) : NOTHING;
    } catch (error) {
      if (!(error instanceof CompileError)) throw error;
      this.#found = error;
    }
    return this.#found;
  }
}

export type ReadSource = (path: string) => string;

/** Keeps what has been worked out about each file until that file changes. */
export class SourceFiles {
  readonly root: string;
  readonly #files = new Map<string, SourceFile>();
  readonly #read: ReadSource;

  constructor(root: string, read: ReadSource = (path) => readFileSync(path, "utf8")) {
    this.root = root;
    this.#read = read;
  }

  get(path: string): SourceFile {
    const file = this.#files.get(path) ?? new SourceFile(path, originOf(path, this.root), this.#read(path));
    this.#files.set(path, file);
    return file;
  }

  replace(file: SourceFile): void {
    this.#files.set(file.path, file);
  }

  forget(path: string): void {
    this.#files.delete(path);
  }
}
