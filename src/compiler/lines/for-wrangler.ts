// Wrangler bundles our output again, and may minify it. So its line table describes what wrangler will make of it.
import path from "node:path";
import * as esbuild from "esbuild";
import { sourcePath } from "../source-maps.ts";
import { COMMON_OPTIONS } from "../target.ts";
import type { BundleSettings } from "../wrangler-config.ts";
import { LineTableWriter, type Project, type Trace, traceOf, withoutMapComment } from "./writer.ts";

/** The statement with the build's id, which is the first of ours, as it is printed with and without spaces. */
const BEGINNING = /"perdure\.build"\)\] ?= ?"/;
const NODE_ENV = ["process.env.NODE_ENV", "global.process.env.NODE_ENV", "globalThis.process.env.NODE_ENV"];

export interface Output {
  outfile: string;
  code: string;
  map: string;
}

/** A build command is told neither `--minify` nor `--env`, so there is a set of options for each possibility. */
function possibleOptions(base: BundleSettings): esbuild.BuildOptions[] {
  const { CLOUDFLARE_ENV = "", WRANGLER_COMMAND } = process.env;
  const mode = process.env.NODE_ENV || (WRANGLER_COMMAND === "dev" ? "development" : "production");
  const define = {
    "navigator.userAgent": '"Cloudflare-Workers"',
    ...Object.fromEntries(NODE_ENV.map((name) => [name, JSON.stringify(mode)])),
    ...(base.env?.[CLOUDFLARE_ENV] ?? base).define,
  };
  const sections = [base, ...Object.values(base.env ?? {})];
  const choices = new Set(sections.map(({ keep_names }) => keep_names ?? base.keep_names ?? true));
  return [...choices].flatMap((keepNames) => [false, true].map((minify) => ({ define, keepNames, minify })));
}

async function bundleAgain(code: string, options: esbuild.BuildOptions): Promise<{ code: string; trace: Trace }> {
  const { outputFiles = [] } = await esbuild.build({
    ...COMMON_OPTIONS,
    ...options,
    stdin: { contents: withoutMapComment(code) },
    external: ["*"],
    outfile: "index.js",
    legalComments: "none",
    sourcemap: "external",
    sourcesContent: false,
    write: false,
  });
  const textOf = (extension: string): string => outputFiles.find((file) => file.path.endsWith(extension))?.text ?? "";
  return { code: textOf(".js"), trace: traceOf(JSON.parse(textOf(".map")).mappings) };
}

export async function addLineTable(
  { outfile, code, map }: Output,
  settings: BundleSettings,
  project: Project,
): Promise<string> {
  // Should wrangler refuse these settings too, it says why.
  const bundling = Promise.allSettled(possibleOptions(settings).map((options) => bundleAgain(code, options)));
  const { sources, mappings }: { sources: string[]; mappings: string } = JSON.parse(map);
  const files = sources.map((source) => sourcePath(path.dirname(outfile), source));
  const writer = new LineTableWriter(files, project);
  const traceOurs = traceOf(mappings);
  for (const result of await bundling) {
    if (result.status === "rejected") continue;
    const trace: Trace = (line, column) => {
      const inOurs = result.value.trace(line, column);
      return inOurs && inOurs.length !== 1 ? traceOurs(inOurs[2], inOurs[3]) : undefined;
    };
    writer.add(result.value.code, trace, BEGINNING.exec(result.value.code)?.[0]);
  }
  return writer.appendTo(code);
}
