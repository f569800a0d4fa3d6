import { checkUnique, type Definition } from "./ids.ts";
import { originOf } from "./origin.ts";
import { isOwnFile } from "./own-modules.ts";
import { type Additions, type Transformed, transform } from "./transform.ts";

/** Compiles the files of one app, and remembers their ids so that no two files share one. */
export class AppCompiler {
  readonly #root: string;
  readonly #definitions = new Map<string, Definition[]>();

  constructor(root: string) {
    this.#root = root;
  }

  /** The ids of the app's own workflows, steps and classes. */
  get ids(): string[] {
    return [...this.#definitions.values()].flatMap((definitions) => definitions.map(({ id }) => id)).sort();
  }

  compile(code: string, file: string, additions?: Additions): Transformed | undefined {
    if (isOwnFile(file)) return undefined;
    const origin = originOf(file, this.#root);
    this.forget(file);
    const result = transform(code, origin, additions);
    // Two installed copies of a package share their ids, which is harmless.
    if (result && !origin.isDependency) {
      checkUnique([...this.#definitions.values(), result.definitions].flat());
      this.#definitions.set(file, result.definitions);
    }
    return result;
  }

  forget(file: string): void {
    this.#definitions.delete(file);
  }
}
