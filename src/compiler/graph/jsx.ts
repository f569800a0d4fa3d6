// What JSX calls depends on settings that only the bundler resolves, so it is given some JSX to compile.
import path from "node:path";
import * as esbuild from "esbuild";
import type { HostOptions } from "./scan.ts";

const CALL = /^probe\((?:\/\*.*?\*\/ )?([\w$]+)[\w$.]*\(([\w$]+)/m;

/** The variables that hold the factory and the fragment, in any of these files. */
export async function jsxFactories(files: string[], host: HostOptions): Promise<Set<string>> {
  // The files of one folder have one tsconfig.
  const samples = new Map(files.filter((file) => !/\.[cm]?ts$/.test(file)).map((file) => [path.dirname(file), file]));
  if (samples.size === 0) return new Set();
  const probe: esbuild.Plugin = {
    name: "perdure-jsx",
    setup: (build) => build.onLoad({ filter: /./ }, () => ({ contents: "probe(<></>)", loader: "tsx" })),
  };
  const { outputFiles = [] } = await esbuild.build({
    ...host,
    entryPoints: [...samples.values()].map((file, at) => ({ in: file, out: String(at) })),
    outdir: host.absWorkingDir,
    plugins: [probe],
    bundle: false,
    sourcemap: false,
    write: false,
  });
  return new Set(outputFiles.flatMap(({ text }) => CALL.exec(text)?.slice(1) ?? []));
}
