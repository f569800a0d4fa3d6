// Gives the planner each file as the app's other plugins leave it: with its macros expanded and its imports added.
import { setTimeout as pause } from "node:timers/promises";
import { getOrCreate } from "../collections.ts";
import { SourceFile, type SourceFiles } from "../graph/source-file.ts";
import { writtenAs } from "../source-maps.ts";
import { stringValue } from "../syntax.ts";
import type { Resolve } from "./host.ts";
import type { OtherPlugins, Rewriting } from "./other-plugins.ts";

const PRAGMA = /@perdure-(shared|per-run)/g;

/** What the app's module and the bundle's must agree on. */
const outlineOf = ({ found, text }: SourceFile): string =>
  [...found.definitions.map(({ id }) => id), ...(text.match(PRAGMA) ?? [])].sort().join();

/** Plugins put their imports at the very top, above a directive that is for the whole file. */
function withDirectiveFirst(file: SourceFile): SourceFile {
  const { path, origin, text } = file;
  for (const statement of file.mistake ? file.source.program.body : []) {
    const value = statement.type === "ExpressionStatement" ? stringValue(statement.expression) : undefined;
    if (value !== "use step" && value !== "use workflow") continue;
    return new SourceFile(path, origin, `"${value}";${text.slice(0, statement.start)};${text.slice(statement.end)}`);
  }
  return file;
}

function fileOf(written: SourceFile, { code, mappings, compiled, plugins }: Rewriting): SourceFile {
  const { path, origin } = written;
  const inApp = compiled === written.text ? written : new SourceFile(path, origin, compiled);
  const traced = { ...origin, written: writtenAs(written.text, mappings) };
  const file = withDirectiveFirst(new SourceFile(path, traced, code));
  if (file.mistake || outlineOf(file) !== outlineOf(inApp))
    throw new Error(`${plugins.join(" or ") || "Vite"} renames or removes a workflow, step, class or @perdure comment`);
  file.inApp = inApp;
  return file;
}

export class RewrittenFiles {
  readonly #files: SourceFiles;
  readonly #plugins: OtherPlugins;
  readonly #loaded = new Map<string, Promise<SourceFile>>();

  constructor(files: SourceFiles, plugins: OtherPlugins) {
    this.#files = files;
    this.#plugins = plugins;
  }

  /** From then on, this is the file that the planner has. */
  load(file: string, resolve: Resolve): Promise<SourceFile> {
    const loading = getOrCreate(this.#loaded, file, async () => {
      const rewritten = await this.#rewrite(this.#files.get(file), resolve);
      if (this.#loaded.get(file) === loading) this.#files.replace(rewritten);
      return rewritten;
    });
    return loading;
  }

  forget(file: string): void {
    this.#loaded.delete(file);
    this.#files.forget(file);
  }

  /** A file that has not changed can come out differently, as after an edit to a macro that it uses. */
  async isOutdated(file: string, resolve: Resolve): Promise<boolean> {
    const known = await this.#loaded.get(file);
    const text = known?.origin.written?.text;
    if (!known || known.obstacle || text === undefined) return false;
    const now = await this.#rewrite(new SourceFile(file, known.inApp?.origin ?? known.origin, text), resolve);
    return now.text !== known.text;
  }

  async #rewrite(written: SourceFile, resolve: Resolve): Promise<SourceFile> {
    const rewrite = (): Promise<Rewriting | undefined> => this.#plugins.rewrite(written.path, written.text, resolve);
    try {
      const first = await rewrite();
      if (!first) return written;
      // A macro that tells the time or draws a number would give the app one value and workflow code another.
      const second = first.plugins.length > 0 ? await pause(2).then(rewrite) : first;
      const file = fileOf(written, first);
      if (second?.code !== first.code)
        file.obstacle = `${first.plugins.join(" or ")} rewrites its file differently each time`;
      return file;
    } catch (error) {
      written.obstacle = (error as Error).message;
      return written;
    }
  }
}
