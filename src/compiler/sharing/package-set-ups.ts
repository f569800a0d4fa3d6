// A package may set another up, as one that calls `dayjs.extend(utc)` does. A run's own copy would miss that.
import type { Diagnostic } from "../compile-error.ts";
import { type Links, libraryIn, type Site } from "../graph/links.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { lastName } from "../syntax.ts";
import { CONFIGURER } from "./calls.ts";
import { Shapes } from "./shapes.ts";
import { runsAtLoad } from "./timing.ts";
import { WriteFinder } from "./writes.ts";

/** Packages make all sorts of calls for their effect, on loggers and compilers' helpers above all. */
function isSetUp(site: Site): boolean {
  const { node } = site;
  if (node.type !== "CallExpression" && node.type !== "NewExpression") return true;
  const name = lastName(node.callee) ?? "";
  return runsAtLoad(site) ? !name.startsWith("_") : CONFIGURER.test(name);
}

export class PackageSetUps {
  readonly #links: Links;
  readonly #loaded: Set<string>;
  readonly #found = new Map<string, Site>();

  constructor(links: Links, appFiles: SourceFile[]) {
    this.#links = links;
    this.#loaded = links.graph.closureOf(appFiles.map(({ path }) => path));
  }

  get warnings(): Diagnostic[] {
    return [...this.#found].map(([name, { file, node }]) => ({
      position: file.source.positionOf(node),
      problem: `All runs share the package ${name} and its state, because this may set it up.`,
      fix: "Above the import that leads workflow code to it, put `// @perdure-shared` to keep that, or `// @perdure-per-run`.",
    }));
  }

  /** `together` are the files that a run would evaluate along with the library, and so are no loss. */
  isSetUp(library: string, together: string[]): boolean {
    const { graph } = this.#links;
    const isOutside = (path: string): boolean =>
      this.#loaded.has(path) && !graph.isModule(path) && graph.libraryOf(path) !== library && !together.includes(path);
    const importers = graph.allImportersOf((path) => graph.libraryOf(path) === library).filter(isOutside);
    for (const path of importers.sort()) {
      const site = this.#setUpIn(graph.files.get(path), library);
      if (!site) continue;
      this.#found.set(library, site);
      return true;
    }
    return false;
  }

  #setUpIn(file: SourceFile, library: string): Site | undefined {
    const links = this.#links;
    const uses = links.usesInFile(file).filter(({ source }) => libraryIn(source)?.name === library);
    return new WriteFinder(links, new Shapes(links)).toLibrary(uses).find(isSetUp);
  }
}
