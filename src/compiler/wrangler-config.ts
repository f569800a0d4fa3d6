// Reads the app's wrangler configuration. Wrangler's own reader takes a second to load, on every rebuild.
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { type ParseError, parse as parseJsonc, printParseErrorCode } from "jsonc-parser";
import { CompileError, positionAt } from "./compile-error.ts";

interface BoundClass {
  class_name: string;
  script_name?: string;
}

/** The settings that bear on bundling. */
export interface BundleSettings {
  alias?: Record<string, string>;
  define?: Record<string, string>;
  rules?: { type: string; globs: string[] }[];
  main?: string;
  build?: { command?: string; watch_dir?: string | string[] };
  durable_objects?: { bindings?: BoundClass[] };
  workflows?: BoundClass[];
  keep_names?: boolean;
  tsconfig?: string;
  jsx_factory?: string;
  jsx_fragment?: string;
  env?: Record<string, BundleSettings>;
}

/** In wrangler's order of preference. */
const FILE_NAMES = ["wrangler.json", "wrangler.jsonc", "wrangler.toml"];

export function findWranglerConfig(folder: string): string | undefined {
  return FILE_NAMES.map((name) => path.join(folder, name)).find((file) => existsSync(file));
}

export function readWranglerConfig(file: string): BundleSettings {
  return parseWranglerConfig(readFileSync(file, "utf8").replace(/^\uFEFF/, ""), path.basename(file));
}

export function parseWranglerConfig<Config>(text: string, file: string): Config {
  if (!file.endsWith(".toml")) return parseJsonObject(text, file);
  try {
    return tomlLibrary().parse(text) as Config;
  } catch (error) {
    throw new Error(`${file}: ${(error as Error).message}`, { cause: error });
  }
}

/** Loaded on demand, as most apps are configured in JSON. */
function tomlLibrary(): { parse(text: string): unknown } {
  return createRequire(import.meta.url)("smol-toml");
}

/** Parses JSON with comments and trailing commas. An empty file is an empty object. */
export function parseJsonObject<Value>(text: string, file: string): Value {
  const errors: ParseError[] = [];
  const value = parseJsonc(text, errors, { allowTrailingComma: true, allowEmptyContent: true }) ?? {};
  const [error] = errors;
  if (!error && typeof value === "object" && !Array.isArray(value)) return value;
  const problem = error
    ? `This is not valid JSON (${printParseErrorCode(error.error)}).`
    : "This is not a JSON object.";
  throw new CompileError(positionAt(file, text, error?.offset ?? 0), problem, "Correct it and try again.");
}
