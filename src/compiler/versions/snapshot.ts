// Makes the app's present code into a version, which later builds can carry.
import * as esbuild from "esbuild";
import { Cycles, evaluationOrder } from "../bundle/cycles.ts";
import type { Analysis, Plan } from "../bundle/planner.ts";
import type { Diagnostic } from "../compile-error.ts";
import type { HostOptions } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import type { Unit } from "../graph/top-level.ts";
import { withInlineMap } from "../output.ts";
import { generatesCodeAtLoad } from "../sharing/repeatable.ts";
import { type AppPiece, hashOf, INTERFACE, nameOf, type Piece, SPECIFIERS } from "./archive.ts";
import { describeGlobals } from "./globals.ts";
import { buildPackages, entryFor, groupPackages, instanceModule, placeholders, standInFor } from "./packages.ts";
import { PieceBuilder } from "./piece-builder.ts";
import { librariesOf, mayWriteAtLoad, type SetUps, sharedSetUpsOf, standApart } from "./set-ups.ts";
import { isPackage, Slice } from "./slice.ts";
import { compileSlicedModule } from "./sliced-module.ts";
import { unseenWrites } from "./unseen-writes.ts";

export interface Snapshot {
  version: string;
  /** The app's own first. */
  pieces: Piece[];
  warnings: Diagnostic[];
}

const quote = JSON.stringify;

class Snapshotter {
  readonly #plan: Plan;
  readonly #analysis: Analysis;
  readonly #host: HostOptions;
  readonly #slice: Slice;
  readonly #pieces = new Map<string, Piece>();
  /** By path, for each file of a package that is in a piece. */
  readonly #standIns = new Map<string, string>();
  /** The statements that configure such packages, each with the hash of the piece. */
  readonly #guards = new Map<Unit, string>();
  /** Those whose instance the version shares with the app. */
  readonly #sharedLibraries = new Set<string>();
  readonly #builder: PieceBuilder;
  readonly #globalsModule: string;
  #sharesPackages = false;

  constructor(plan: Plan, analysis: Analysis, host: HostOptions, slice: Slice) {
    this.#plan = plan;
    this.#analysis = analysis;
    this.#host = host;
    this.#slice = slice;
    const app = { load: this.#load.bind(this), standIn: this.#standIn.bind(this) };
    this.#builder = new PieceBuilder(plan.graph.files, host, app);
    this.#globalsModule = this.#builder.add("globals", "export const globals = {};");
  }

  async storePackagesApart(): Promise<void> {
    const { graph } = this.#plan;
    const { wanted, required } = this.#slice;
    // What only a computed import leads to has not been read, so it may depend on any other package.
    if ([...wanted.keys(), ...required].some((file) => !graph.has(file))) return;
    this.#sharesPackages = true;
    for (const files of groupPackages(graph, new Set([...wanted.keys(), ...required]))) {
      if (!standApart(graph, files) || files.some((file) => required.has(file))) continue;
      const setUps = this.#setUpsIfShared(files);
      const entries = await Promise.all(
        files.map((file) => entryFor(graph, this.#host, [file, wanted.get(file) ?? new Set()])),
      );
      const pieces = await buildPackages(entries, setUps, graph, this.#host);
      const hash = nameOf(pieces[0]);
      for (const piece of pieces) this.#pieces.set(nameOf(piece), piece);
      for (const unit of setUps?.statements ?? []) this.#guards.set(unit, hash);
      if (setUps) for (const name of librariesOf(graph, files)) this.#sharedLibraries.add(name);
      const instance = this.#builder.add(`instance/${hash}`, instanceModule(hash));
      for (const [at, entry] of entries.entries()) {
        const file = files[at] as string;
        this.#standIns.set(file, standInFor(entry, at, instance, this.#namesTakenFrom(file)));
      }
    }
  }

  /** Nothing if the version needs an instance of these packages to itself. */
  #setUpsIfShared(files: string[]): SetUps | undefined {
    const setUps = sharedSetUpsOf(this.#analysis, files);
    const isUnguarded = (unit: Unit): boolean => this.#slice.units.has(unit) && !setUps?.statements.includes(unit);
    return setUps && !mayWriteAtLoad(this.#analysis, files, isUnguarded) ? setUps : undefined;
  }

  /** By any of the app's modules, since one that passes a name on is loaded whether or not the name is used. */
  #namesTakenFrom(path: string): string[] {
    const { graph } = this.#plan;
    const names = graph
      .importersOf((each) => each === path)
      .flatMap((file) =>
        [...file.top.imports.values(), ...file.top.exports.values()].flatMap((imported) => {
          const target = typeof imported === "string" ? undefined : graph.targetOf(file, imported.specifier);
          return typeof imported !== "string" && target?.kind === "library" && target.path === path
            ? imported.name
            : [];
        }),
      );
    return [...new Set(names)].filter((name) => name !== "*").sort();
  }

  #standIn(path: string, importer: string): string | undefined {
    if (!this.#sharesPackages || !isPackage(path) || !this.#plan.graph.isModule(importer)) return undefined;
    return this.#slice.wanted.has(path) ? this.#standIns.get(path) : placeholders(this.#namesTakenFrom(path));
  }

  #load(path: string): string | undefined {
    const { graph, epilogues } = this.#plan;
    if (!graph.isModule(path)) return undefined;
    const slice = this.#slice;
    const file = graph.files.get(path);
    const { files } = slice;
    if (file.obstacle && files.has(file)) throw new Error(`${file.origin.file} cannot be kept, as ${file.obstacle}.`);
    return compileSlicedModule(file, {
      isKept: (unit) => slice.units.has(unit),
      names: slice.namesIn(file),
      isNeeded(specifier, isBare) {
        const target = graph.targetOf(file, specifier);
        return isBare && files.has(target.kind === "module" ? target.file : file);
      },
      guardOf: (unit) => this.#guards.get(unit),
      globals: { names: [...slice.globals], module: this.#globalsModule },
      epilogue: epilogues.get(path),
    });
  }

  /** Whether only `import()` loads it, and nothing has to find it before then. */
  #waitsForImport({ path, found }: SourceFile): boolean {
    const { graph, epilogues } = this.#plan;
    if (!this.#slice.onDemand.has(path) || found.definitions.length > 0 || epilogues.has(path)) return false;
    const edges = graph.allImportersOf((each) => each === path).flatMap((importer) => graph.edgesOf(importer));
    return edges.every(({ file, isLazy }) => file !== path || isLazy);
  }

  /** The order of a route's imports must not make a new version, so it is followed only where it can matter. */
  #filesInOrder(): string[] {
    const { graph } = this.#plan;
    const { modules, workflowFiles } = this.#analysis;
    const order = evaluationOrder(graph, modules);
    const paths = [...this.#slice.files]
      .filter((file) => !this.#waitsForImport(file))
      .map(({ path }) => path)
      .sort();
    const importsOf = ({ path }: SourceFile): [string, string[]] => [
      path,
      graph.edgesOf(path).flatMap(({ file, isLazy }) => (file && !isLazy && graph.isModule(file) ? file : [])),
    ];
    const cycles = new Cycles(new Map(modules.map(importsOf)), order);
    if (this.#slice.isOrdered) paths.sort((a, b) => (order.get(a) ?? 0) - (order.get(b) ?? 0));
    const takenWhole = workflowFiles
      .map(({ path }) => path)
      .filter((path) => !graph.isModule(path) && !this.#standIns.has(path));
    return [...paths.flatMap((path) => [cycles.entranceTo(path), path]), ...takenWhole];
  }

  async snapshot(): Promise<Snapshot> {
    const { standalone } = this.#plan;
    const { links, workflowFiles } = this.#analysis;
    const builder = this.#builder;
    const imported = [
      ...[...this.#pieces].flatMap(([hash, { kind }]) => (kind === "packages" ? SPECIFIERS.piece + hash : [])).sort(),
      ...(standalone ? [builder.add("workflows", withInlineMap(standalone))] : []),
      ...this.#filesInOrder(),
    ];
    const { code, map } = await builder.build(imported.map((each) => `import ${quote(each)};`).join("\n"), {
      define: { ...this.#host.define, "process.env.NODE_ENV": "process.env.NODE_ENV" },
      sourcemap: "external",
      sourcesContent: false,
    });
    const piece: AppPiece = {
      kind: "app",
      interface: INTERFACE,
      code,
      map,
      workflows: workflowFiles.flatMap(({ found }) =>
        found.functions.flatMap(({ kind, id }) => (kind === "workflow" ? id : [])),
      ),
      borrowed: [...builder.borrowed].filter((specifier) => code.includes(quote(specifier))).sort(),
      isEager: [...this.#slice.units].some(([unit, file]) => generatesCodeAtLoad(links, file, unit)),
      globals: describeGlobals(this.#analysis),
      ownGlobals: [...this.#slice.globals].sort(),
    };
    const files = [...builder.files].flatMap(([hash, file]) => (code.includes(hash) ? file : []));
    // Comments and layout make no new version.
    const { code: bare } = await esbuild.transform(code, { minifyWhitespace: true, legalComments: "none" });
    return {
      version: hashOf(bare),
      pieces: [piece, ...this.#pieces.values(), ...files],
      warnings: unseenWrites(this.#analysis, this.#slice, this.#sharedLibraries),
    };
  }
}

/** Gives nothing for an app with no workflows. Throws if the code cannot be made to stand by itself. */
export async function takeSnapshot(plan: Plan, host: HostOptions): Promise<Snapshot | undefined> {
  const { analysis } = plan;
  const slice = analysis && new Slice(analysis);
  if (!slice || (slice.units.size === 0 && analysis.workflowFiles.length === 0)) return undefined;
  try {
    const snapshotter = new Snapshotter(plan, analysis, host, slice);
    if (!slice.hasLostName) await snapshotter.storePackagesApart();
    return await snapshotter.snapshot();
  } catch {
    // What is used of a package cannot always be told, and then the version has its packages to itself.
    return new Snapshotter(plan, analysis, host, slice).snapshot();
  }
}
