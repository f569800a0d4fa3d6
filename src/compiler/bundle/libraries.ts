// Which libraries each execution evaluates for itself, and which it shares with the app.
import { existsSync } from "node:fs";
import path from "node:path";
import { getOrCreate } from "../collections.ts";
import type { AppGraph } from "../graph/app-graph.ts";
import { type HostOptions, isCode, isInstalled } from "../graph/scan.ts";
import type { Sharing } from "../pragmas.ts";
import { BundleSources } from "./esbuild-session.ts";

/** Minified. Evaluating that much takes some 20 ms and half a megabyte, at every wake of every run. */
const LARGEST_BYTES = 128 * 1024;
const SETS_UP_WORKER = /registerLifecycleHooks|["']perdure\/worker["']/;

/** What workflow code wants of one library. */
export interface Demand {
  /** The exports that are used of each of its files. "*" stands for the whole namespace. */
  entries: Map<string, Set<string>>;
  sharing?: Sharing;
  hasWorkflows?: boolean;
}

interface Measurement {
  bytes: number;
  files: string[];
}

/** A module that passes on just those exports, so that the rest can be dropped. */
export function reexports(file: string, names: Iterable<string>, prefix = ""): string {
  const from = JSON.stringify(file);
  const lines = [...names].map(
    (name) =>
      `export ${name === "*" ? `* as "${prefix}*"` : `{ ${JSON.stringify(name)} as ${JSON.stringify(prefix + name)} }`} from ${from};`,
  );
  return lines.join("\n");
}

export class Libraries {
  /** Installed packages do not change while a dev server runs. */
  readonly #measured = new Map<string, Promise<Measurement | undefined>>();

  /**
   * Gives the libraries that go into the bundle, each with its files.
   * `isSetUp` tells those whose one instance the app configures, which workflow code must therefore see. It is
   * given the files that would go into the bundle too.
   */
  async choose(
    demands: Map<string, Demand>,
    graph: AppGraph,
    host: HostOptions,
    isSetUp: (name: string, files: string[]) => boolean,
  ): Promise<Map<string, string[]>> {
    const chosen = new Map<string, string[]>();
    const measurements = await Promise.all([...demands.values()].map((demand) => this.#measure(demand, graph, host)));
    for (const [at, [name, { sharing, hasWorkflows }]] of [...demands].entries()) {
      const { bytes = 0, files } = measurements[at] ?? {};
      if (!files || sharing === "shared" || files.some((file) => graph.isModule(file))) continue;
      if (files.some((file) => graph.files.get(file).obstacle)) continue;
      if (files.some((file) => SETS_UP_WORKER.test(graph.files.get(file).text))) continue;
      const parts = [...new Set(files.map((file) => graph.libraryOf(file)))];
      const isWorthIt = (): boolean =>
        (hasWorkflows || bytes <= LARGEST_BYTES) && !parts.some((part) => isSetUp(part, files));
      if (sharing === "per-run" || isWorthIt()) chosen.set(name, files);
    }
    // A library that builds on a shared one must get the app's instance of it, and so is the app's too.
    const isShared = (file: string): boolean =>
      demands.has(graph.libraryOf(file)) && !chosen.has(graph.libraryOf(file));
    for (let size = -1; size !== chosen.size; ) {
      size = chosen.size;
      for (const [name, files] of chosen) {
        const { sharing, hasWorkflows } = demands.get(name) ?? {};
        if (!sharing && !hasWorkflows && files.some(isShared)) chosen.delete(name);
      }
    }
    return chosen;
  }

  /** Gives nothing for a library that cannot be part of a function: one with WebAssembly or a top-level await, say. */
  #measure({ entries }: Demand, graph: AppGraph, host: HostOptions): Promise<Measurement | undefined> {
    const code = [...entries].map(([file, names], at) => reexports(file, names, `${at} `)).join("\n");
    const measure = async (): Promise<Measurement | undefined> => {
      const sources = new BundleSources(graph.files);
      const entry = `require(${JSON.stringify(sources.add("library", code))});`;
      const { metafile } = await sources.build(entry, host, {
        minify: true,
        keepNames: false,
        sourcemap: false,
        metafile: true,
      });
      const [output] = Object.values(metafile?.outputs ?? {});
      if (!output || output.imports.length > 0) return undefined;
      const files = Object.keys(output.inputs).map((input) => path.resolve(host.absWorkingDir, input));
      return { bytes: output.bytes, files: files.filter((file) => isCode(file) && existsSync(file)) };
    };
    const attempt = (): Promise<Measurement | undefined> => measure().catch(() => undefined);
    return [...entries.keys()].every(isInstalled) ? getOrCreate(this.#measured, code, attempt) : attempt();
  }
}
