// Writes the module that registers the workflow bundle.
import { SourceMap } from "magic-string";
import type { HostOptions } from "../graph/scan.ts";
import { sourcePath } from "../source-maps.ts";
import { isUnderGlobal } from "../target.ts";
import { type BundleSources, EXTERNALS } from "./esbuild-session.ts";
import { REALM } from "./imports-module.ts";

export interface Bundle {
  code: string;
  map: SourceMap;
}

export interface Manifest {
  name: string;
  isPreferred: boolean;
  /** For each id, the name of the file that defines it. */
  homes: Record<string, string>;
  /** The ids of the steps and workflows that a shared value may hold. */
  held: string[];
  /** For each of those names, the specifier of a module that evaluates the file. */
  loaders: Map<string, string>;
  /** For each of the app's files that must be loaded before a run executes, its specifier. */
  deferred: Map<string, string>;
}

const quote = JSON.stringify;

/** The globals that tell the time, draw random numbers, wait, log or lead to those that do. */
const RUN_GLOBALS =
  /\b(globalThis|self|global|Math|crypto|performance|Temporal|Intl|console|scheduler|fetch|set(?:Timeout|Interval|Immediate))\b/g;
const ASSIGNED_GLOBALS = /\b(?:globalThis|self|global)(?:\.|\[")([A-Za-z_$][\w$]*)(?:"\])? (?:\?\?|\|\|)?= /g;
const GLOBAL_MEMBERS = /\b(?:globalThis|self)\.([A-Za-z_$][\w$]*)/g;
/** A variable of that name would be a syntax error, or would keep `process.env.NODE_ENV` from being replaced. */
const NOT_DECLARABLE = new Set(
  `process undefined eval arguments await break case catch class const continue debugger default delete do else enum
  export extends false finally for function if implements import in instanceof interface let new null package private
  protected public return static super switch this throw true try typeof var void while with yield`.split(/\s+/),
);

/** Declares the globals that the code may use as variables, so that it finds the execution's own. */
function declareGlobals(code: string): string {
  const found = [...code.matchAll(RUN_GLOBALS), ...code.matchAll(ASSIGNED_GLOBALS)].map(([, name = ""]) => name);
  const names = [...new Set(found)].filter((name) => !NOT_DECLARABLE.has(name)).sort();
  const setters = names.map((name) => `${name}(__value) { ${name} = __value; }`);
  return names.length > 0 ? `let ${names.join(", ")}; ${REALM}.bindGlobals({ ${setters.join(", ")} }, __defined);` : "";
}

/** The app's bundler replaces a `globalThis.NAME` that it has a `define` for only where `globalThis` is the real one. */
function readDefined(code: string): string {
  const reads = new Map([...code.matchAll(GLOBAL_MEMBERS)].map(([read, name]) => [name, `${name}: () => ${read}`]));
  return `const __defined = { ${[...reads.values()].join(", ")} };`;
}

function preamble({ name, isPreferred, homes, deferred, held }: Manifest, externals: string[], body: string): string[] {
  const modules = externals.map(
    (specifier, at) => `${quote(specifier)}: Reflect.get(__external${at}, "default") ?? __external${at}`,
  );
  const imports = [...deferred].map(([file, specifier]) => `${quote(file)}: () => import(${quote(specifier)})`);
  return [
    `import { registerBundle as __registerBundle } from "perdure/internal";`,
    ...externals.map((specifier, at) => `import * as __external${at} from ${quote(specifier)};`),
    `const ${EXTERNALS} = { ${modules.join(", ")} };`,
    readDefined(body),
    `__registerBundle(${quote(name)}, { isPreferred: ${isPreferred}, homes: ${quote(homes)}, held: ${quote(held)},`,
    `deferred: { ${imports.join(", ")} },`,
  ];
}

/** `standalone` loads none of the app's files, as befits a version, which loads its own. */
export async function emitBundle(
  manifest: Manifest,
  sources: BundleSources,
  host: HostOptions,
): Promise<{ bundle: Bundle; standalone: Bundle }> {
  const loaders = [...manifest.loaders].map(
    ([name, specifier]) => `${quote(name)}: () => require(${quote(specifier)})`,
  );
  // The result is a plain run of statements, with no import or export, and so can be the body of a function.
  const entry = `__perdureHomes = { ${loaders.join(", ")} };`;
  const deepNames = Object.keys(host.define ?? {}).filter(isUnderGlobal);
  const define = { ...host.define, ...Object.fromEntries(deepNames.map((name, at) => [name, `__deep.at${at}`])) };
  const { outputFiles = [] } = await sources.build(entry, { ...host, define }, { sourcemap: "external" });
  const textOf = (extension: string): string => outputFiles.find((file) => file.path.endsWith(extension))?.text ?? "";
  const body = textOf(".js");
  const map = JSON.parse(textOf(".map"));
  const sourceFiles = map.sources.map((source: string) => sourcePath(host.absWorkingDir, source));
  function wrap(deferred: Manifest["deferred"]): Bundle {
    const head = [
      `const __deep = { ${deepNames.map((name, at) => `get at${at}() { return ${name}; }`).join(", ")} };`,
      ...preamble({ ...manifest, deferred }, [...sources.externals].sort(), body),
      `evaluate(${REALM}) { let __perdureHomes; ${declareGlobals(body)} (() => {`,
    ];
    return {
      code: `${head.join("\n")}\n${body}})(); return __perdureHomes; } });\n`,
      map: Object.assign(new SourceMap({ ...map, mappings: [] }), {
        sources: sourceFiles,
        mappings: ";".repeat(head.length) + map.mappings,
      }),
    };
  }
  return { bundle: wrap(manifest.deferred), standalone: wrap(new Map()) };
}
