import { existsSync, readFileSync } from "node:fs";
import path from "node:path";

/** The text of the package.json that governs a file. */
function manifestOf(file: string): string {
  for (let folder = path.dirname(file); folder !== path.dirname(folder); folder = path.dirname(folder)) {
    const manifest = path.join(folder, "package.json");
    if (existsSync(manifest)) return readFileSync(manifest, "utf8");
  }
  return "";
}

/** Whether a default import of CommonJS means `module.exports` in this file, as in Node, whatever `__esModule` says. */
export const importsLikeNode = (file: string): boolean =>
  /\.[cm][jt]s$/.test(file) ? /\.m.s$/.test(file) : /"type"\s*:\s*"module"/.test(manifestOf(file));

/** Whether a bundler may leave the file out when none of its exports is used. */
export const mayBeDropped = (file: string): boolean => /"sideEffects"\s*:\s*(false|\[)/.test(manifestOf(file));
