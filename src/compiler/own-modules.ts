// Points `workflow`, `perdure` and their kin at the copy of Perdure that this compiler is part of.
import { readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { isInside } from "./origin.ts";

export const OWN_PACKAGES = ["perdure", "workflow", "@workflow/serde", "@workflow/errors"];
export const OWN_SPECIFIER = new RegExp(`^(${OWN_PACKAGES.join("|")})(/|$)`);

const thisFile = fileURLToPath(import.meta.url);
/** src when run from source, dist when installed. */
const codeFolder = path.resolve(thisFile, "../..");

export const manifest: { version: string; exports: Record<string, string> } = JSON.parse(
  readFileSync(path.join(codeFolder, "../package.json"), "utf8"),
);

/** A framework's adapter is for its configuration file, and the World for an app in Node. Neither is for a Worker. */
const isAdapter = (subpath: string): boolean => /\/(frameworks|world)\//.test(manifest.exports[subpath] ?? "");

/** What apps import after `workflow`: nothing, `/api`, `/errors` and so on. */
export const PUBLIC_SUBPATHS = Object.keys(manifest.exports)
  .filter((subpath) => !/internal|vite|json/.test(subpath) && !isAdapter(subpath))
  .map((subpath) => subpath.slice(1));

/** The modules of `@workflow/core` that apps import, each with the one of Perdure's that serves it. */
export const CORE_MODULES: Record<string, string> = {
  "@workflow/core": "",
  "@workflow/core/_workflow": "",
  "@workflow/core/runtime": "/internal/core-runtime",
  "@workflow/core/runtime/run": "/api",
  "@workflow/core/runtime/start": "/api",
  "@workflow/core/runtime/resume-hook": "/api",
  "@workflow/core/runtime/lifecycle-hooks": "/api",
  "@workflow/core/serialization-format": "/observability",
};

export const CORE_SPECIFIER = /^@workflow\/core(\/|$)/;

/** Apps have packages of their own called `@workflow/core`. `resolved` is what the bundler finds under that name. */
export function meansSdkCore(resolved: string | undefined): boolean {
  const folder = resolved && /^.*node_modules[\\/]@workflow[\\/]core[\\/]/.exec(resolved)?.[0];
  return (
    !resolved || (!!folder && readFileSync(path.join(folder, "package.json"), "utf8").includes('"@workflow/errors"'))
  );
}

/** It throws unless React's own bundler resolves it, yet a Worker is always a server. So it is made empty. */
export const SERVER_ONLY = /^server-only$/;

export function resolveOwnModule(specifier: string): string {
  const core = CORE_MODULES[specifier];
  const subpath = core === undefined ? specifier.replace(/^(@?workflow|perdure)/, ".") : `.${core}`;
  const target = manifest.exports[subpath];
  if (!target || isAdapter(subpath)) {
    const name = specifier.startsWith("perdure") ? "perdure" : "workflow";
    const list = PUBLIC_SUBPATHS.map((known) => name + known);
    throw new Error(`Perdure has no module "${specifier}". Import from one of: ${list.join(", ")}.`);
  }
  if (!target.startsWith("./dist/")) return path.join(codeFolder, "..", target);
  return ownFile(target.slice("./dist/".length, -".js".length));
}

/** The path of one of Perdure's modules, given as it is under src and with no extension. */
export const ownFile = (name: string): string => path.join(codeFolder, name + path.extname(thisFile));

/** Where a stack may place Perdure's code: source maps lead from dist to src. */
export const OWN_FOLDERS = ["dist", "src"].map((name) => path.join(codeFolder, "..", name));

export function isOwnFile(file: string): boolean {
  return isInside(codeFolder, file);
}

/** The specifier by which apps import one of Perdure's files, if they can. */
export function publicSpecifierOf(file: string): string | undefined {
  const specifiers = Object.keys(manifest.exports).filter((subpath) => !isAdapter(subpath));
  return specifiers.map((subpath) => `perdure${subpath.slice(1)}`).find((each) => resolveOwnModule(each) === file);
}
