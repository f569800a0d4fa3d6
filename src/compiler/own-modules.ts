// Points `workflow`, `perdure` and their kin at the copy of Perdure that this compiler is part of.
import { readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { relativePath } from "./origin.ts";

export const OWN_SPECIFIER = /^(workflow|perdure|@workflow\/(serde|errors))(\/|$)/;

const thisFile = fileURLToPath(import.meta.url);
/** src when run from source, dist when installed. */
const codeFolder = path.resolve(thisFile, "../..");

export const manifest: { version: string; exports: Record<string, string> } = JSON.parse(
  readFileSync(path.join(codeFolder, "../package.json"), "utf8"),
);

export function resolveOwnModule(specifier: string): string {
  const subpath = specifier.replace(/^(@?workflow|perdure)/, ".");
  const target = manifest.exports[subpath];
  if (!target) {
    const known = Object.keys(manifest.exports).filter((name) => !/internal|vite|json/.test(name));
    const list = known.map((name) => name.replace(".", specifier.startsWith("perdure") ? "perdure" : "workflow"));
    throw new Error(`Perdure has no module "${specifier}". Import from one of: ${list.join(", ")}.`);
  }
  if (!target.startsWith("./dist/")) return path.join(codeFolder, "..", target);
  return path.join(codeFolder, target.slice("./dist/".length).replace(/\.js$/, path.extname(thisFile)));
}

export function isOwnFile(file: string): boolean {
  const relative = relativePath(codeFolder, file);
  return !relative.startsWith("../") && !path.isAbsolute(relative);
}
