// The variables that a project keeps in files for local use.
import { existsSync } from "node:fs";
import path from "node:path";
import { parseEnv } from "node:util";
import { readText } from "./text-file.ts";

/** Files that do not exist are passed over, and a later file wins. */
export function readVariableFiles(folder: string, names: string[]): Record<string, string> {
  const files = names.map((name) => path.join(folder, name)).filter((file) => existsSync(file));
  // Node's parser takes an indented comment for part of the next name.
  const parse = (file: string): object =>
    parseEnv(
      readText(file)
        .replace(/\r\n?/g, "\n")
        .replace(/^[ \t]+(?=#|$)/gm, ""),
    );
  return Object.assign({}, ...files.map(parse));
}

/** What `wrangler dev` would give the Worker: the first .dev.vars file, or else the .env files. */
export function readLocalVariables(folder: string, env = process.env.CLOUDFLARE_ENV): Record<string, string> {
  const devVars = [...(env ? [`.dev.vars.${env}`] : []), ".dev.vars"].find((name) =>
    existsSync(path.join(folder, name)),
  );
  const dotEnv = [".env", ".env.local", ...(env ? [`.env.${env}`, `.env.${env}.local`] : [])];
  return readVariableFiles(folder, devVars ? [devVars] : dotEnv);
}
