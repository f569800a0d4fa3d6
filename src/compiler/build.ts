// Bundles an app into the one file that wrangler takes as `main`.
import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import path from "node:path";
import * as esbuild from "esbuild";
import { AppCompiler } from "./app-compiler.ts";
import { withAsciiComments } from "./ascii.ts";
import { buildIdOf, buildIdStatement } from "./build-id.ts";
import { type Analysis, Planner } from "./bundle/planner.ts";
import type { Diagnostic } from "./compile-error.ts";
import { esbuildPlugin, sdkCorePlugin, toMessage } from "./esbuild-plugin.ts";
import { type HostOptions, isInstalled } from "./graph/scan.ts";
import type { ReadSource } from "./graph/source-file.ts";
import { sourceFolderOf } from "./graph/source-folder.ts";
import { addLineTable } from "./lines/for-wrangler.ts";
import { SCRIPT_EXTENSION, specifierOf } from "./origin.ts";
import { isOwnFile } from "./own-modules.ts";
import { COMMON_OPTIONS, definesUnderGlobals } from "./target.ts";
import type { Archive } from "./versions/archive.ts";
import { VERSIONS } from "./versions/link.ts";
import { buildVersions, NO_VERSIONS } from "./versions/versions.ts";
import { type BundleSettings, findWranglerConfig, readWranglerConfig } from "./wrangler-config.ts";
import { wranglerPlugin } from "./wrangler-plugin.ts";

export interface BuildOptions {
  /** The Worker's entry module. Like the other paths, it is relative to `root`. */
  entry: string;
  /** The folder that ids are relative to. The default is the working directory. */
  root?: string;
  /** The default is .perdure/index.js. */
  outfile?: string;
  /** The wrangler configuration. The default is the one in `root`, if there is one. */
  config?: string;
  /** Where to look for workflows that nothing imports. The default is the entry's source folder. */
  folders?: string[];
  conventions?: Conventions;
  /** Older versions to carry, for the runs that began on them. */
  keep?: Archive;
  /** False for a build that is never deployed, and so need not be a version. */
  isVersioned?: boolean;
  /** Gives more warnings about the app's code. */
  review?(analysis: Analysis): Diagnostic[];
}

/** What a framework's bundler does for the app's code, and so what this build must do too. */
export interface Conventions {
  plugins: esbuild.Plugin[];
  define?: Record<string, string>;
  read?: ReadSource;
}

export interface BuildResult {
  /** The bundle's absolute path. */
  outfile: string;
  buildId: string;
  /** Absent if the app has no workflows. */
  version: string | undefined;
  /** The older versions that it carries. */
  kept: string[];
  /** False if the same bundle was already there. */
  changed: boolean;
  /** Of the app's own workflows, steps and classes. */
  ids: string[];
  warnings: string[];
  /** The names that the bundle exports. */
  exports: string[];
  /** The absolute paths of the app's own files that went into it. */
  inputs: string[];
}

export const DEFAULT_OUTFILE = ".perdure/index.js";
const NAMESPACE = /^[\w-]{2,}:/;

/** Rejects with an error whose message shows each mistake with its file and line. */
export async function build(options: BuildOptions): Promise<BuildResult> {
  const root = realpathSync(options.root ?? ".");
  const entry = path.resolve(root, options.entry);
  const outfile = path.resolve(root, options.outfile ?? DEFAULT_OUTFILE);
  if (entry === outfile) throw new Error(`${options.entry} is the build's output. Name your source file instead.`);
  if (!existsSync(entry)) throw new Error(`There is no ${options.entry} in ${root}. Name your Worker's entry file.`);

  const host = hostFor(options, root, path.dirname(outfile));
  const source = realpathSync(entry);
  const folders = options.folders ?? [sourceFolderOf(source, root)];
  const plan = await new Planner(root, options.conventions?.read)
    .plan({ name: "app", entries: [source], folders, host })
    .catch((error) => explain(error, root));
  if (plan.analysis && options.review) plan.warnings.push(...options.review(plan.analysis));
  const folder = path.join(path.dirname(outfile), "versions");
  const versions =
    options.isVersioned === false ? NO_VERSIONS : await buildVersions({ plan, host, keep: options.keep, folder });
  const compiler = new AppCompiler(root);
  const { outputFiles, warnings, metafile } = await esbuild
    .build({
      ...host,
      entryPoints: [entry],
      outfile,
      banner: { js: buildIdStatement() },
      plugins: [esbuildPlugin(compiler, plan, source, versions.modules), ...(host.plugins ?? [])],
      metafile: true,
      write: false,
    })
    .catch((error) => explain(error, root));

  const textOf = (file: string): string => outputFiles.find((output) => output.path === file)?.text ?? "";
  const isDev = options.isVersioned === false || process.env.WRANGLER_COMMAND === "dev";
  const bundle = isDev ? textOf(outfile) : withAsciiComments(textOf(outfile));
  const buildId = buildIdOf(bundle);
  const code = bundle.replace(buildIdStatement(), buildIdStatement(buildId));
  const map = textOf(`${outfile}.map`);
  const finished = await addLineTable({ outfile, code, map }, configOf(options, root).settings, {
    root,
    traced: versions.sources,
  });
  await writeIfChanged(outfile.replace(SCRIPT_EXTENSION, "").concat(".d.ts"), declarationsOf(entry, outfile));
  // The map goes first: wrangler reads it as soon as the bundle changes.
  await writeIfChanged(`${outfile}.map`, map);
  const changed = await writeIfChanged(outfile, finished);
  // Nothing can be done about the code of an older version.
  const ofApp = warnings.filter(({ location }) => !location?.file.includes(VERSIONS));
  const formatted = await esbuild.formatMessages([...plan.warnings.map(toMessage), ...ofApp], { kind: "warning" });
  const inputs = Object.keys(metafile.inputs)
    .map((input) => path.resolve(root, input.replace(NAMESPACE, "")))
    .filter((file) => !isInstalled(file) && !isOwnFile(file) && existsSync(file));
  const exports = Object.values(metafile.outputs).flatMap((output) => output.exports);
  const { version, kept } = versions;
  return {
    outfile,
    buildId,
    version,
    kept,
    changed,
    ids: compiler.ids,
    warnings: [...formatted, ...versions.warnings],
    exports,
    inputs,
  };
}

function configOf(
  options: Pick<BuildOptions, "config">,
  root: string,
): { settings: BundleSettings; configFolder: string } {
  const config = options.config ? path.resolve(root, options.config) : findWranglerConfig(root);
  return { settings: config ? readWranglerConfig(config) : {}, configFolder: config ? path.dirname(config) : root };
}

/** How the app's imports resolve, which is as wrangler has them unless a framework says otherwise. */
export function hostFor(
  options: Pick<BuildOptions, "config" | "conventions">,
  root: string,
  outputFolder: string,
): HostOptions {
  const { settings, configFolder } = configOf(options, root);
  const { plugins = [], define } = options.conventions ?? {};
  const base = optionsLikeWrangler(settings, configFolder);
  return {
    ...base,
    define: { ...base.define, ...define },
    absWorkingDir: root,
    plugins: [sdkCorePlugin, ...plugins, wranglerPlugin(settings, { configFolder, outputFolder })],
  };
}

/** `wrangler types` looks for the Worker's classes in `main`, so this leads it back to the source. */
function declarationsOf(entry: string, outfile: string): string {
  const from = JSON.stringify(specifierOf(entry, path.dirname(outfile)).replace(/\.([cm]?)tsx?$/, ".$1js"));
  return `export * from ${from};\nexport { default } from ${from};\n`;
}

function optionsLikeWrangler(base: BundleSettings, configFolder: string): esbuild.BuildOptions {
  const settings = { ...base, ...base.env?.[process.env.CLOUDFLARE_ENV ?? ""] };
  return {
    ...COMMON_OPTIONS,
    platform: (process.env.WRANGLER_BUILD_PLATFORM as esbuild.Platform | undefined) ?? "browser",
    conditions: process.env.WRANGLER_BUILD_CONDITIONS?.split(",") ?? ["workerd", "worker", "browser"],
    jsxFactory: settings.jsx_factory,
    jsxFragment: settings.jsx_fragment,
    tsconfig: settings.tsconfig && path.resolve(configFolder, settings.tsconfig),
    define: {
      ...definesUnderGlobals(base.define, ...Object.values(base.env ?? {}).map(({ define }) => define)),
      "process.env.NODE_ENV": nodeEnv(base),
    },
    sourcemap: true,
  };
}

/** Settling it now drops the development builds of libraries. When in doubt it is left for wrangler to replace. */
function nodeEnv(settings: BundleSettings): string {
  const name = "process.env.NODE_ENV";
  const isDefinedByApp = [settings, ...Object.values(settings.env ?? {})].some(({ define }) => define?.[name]);
  if (isDefinedByApp || process.env.WRANGLER_COMMAND !== "deploy") return name;
  return JSON.stringify(process.env.NODE_ENV || "production");
}

/** The bundler sees compiled code, which keeps each line's number but may add to the line. */
function asWritten(location: esbuild.Location, root: string): esbuild.Location {
  const file = path.resolve(root, location.file);
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) return location;
  const lineText = readFileSync(file, "utf8")
    .replace(/^\uFEFF/, "")
    .split(/\r?\n/)[location.line - 1];
  if (!lineText || !location.lineText.endsWith(lineText)) return location;
  const column = location.column - (Buffer.byteLength(location.lineText) - Buffer.byteLength(lineText));
  return column < 0 ? location : { ...location, lineText, column };
}

async function explain(failure: Error & Partial<esbuild.BuildFailure>, root: string): Promise<never> {
  if (!failure.errors) throw failure;
  const errors = failure.errors.map((error) => ({
    ...error,
    pluginName: "",
    location: error.location && asWritten(error.location, root),
  }));
  throw new Error((await esbuild.formatMessages(errors, { kind: "error" })).join("").trimEnd(), { cause: failure });
}

/** Writing the same bytes again would restart `wrangler dev`, and so would a half-written file. */
export async function writeIfChanged(file: string, text: string): Promise<boolean> {
  if (text === (await readFile(file, "utf8").catch(() => undefined))) return false;
  await mkdir(path.dirname(file), { recursive: true });
  const draft = `${file}.${crypto.randomUUID()}.tmp`;
  await writeFile(draft, text);
  await rename(draft, file);
  return true;
}
