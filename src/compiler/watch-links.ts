// Wrangler watches only the folders that its configuration lists, and cannot be given the root, where the build writes.
// So one listed folder holds a link to each source file that lies outside the others.
import { existsSync, mkdirSync, readdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import path from "node:path";
import { buildIdOf } from "./build-id.ts";
import { isInside, relativePath } from "./origin.ts";
import { readWranglerConfig } from "./wrangler-config.ts";

export const WATCH_FOLDER = ".perdure/watch";

/** Has `wrangler dev` watch these files. Gives a warning if it cannot. */
export function watchInputs(config: string, inputs: string[]): string | undefined {
  const root = path.dirname(config);
  const { build, env } = readWranglerConfig(config);
  const listed = (env?.[process.env.CLOUDFLARE_ENV ?? ""]?.build ?? build)?.watch_dir ?? "src";
  const watched = [listed].flat().map((each) => path.resolve(root, each));
  const outside = inputs.filter((file) => !watched.some((each) => isInside(each, file)));
  const folder = path.join(root, WATCH_FOLDER);
  const isListed = watched.includes(folder);
  if ((isListed && link(folder, outside)) || !outside[0]) return undefined;
  const others = outside.length > 1 ? ` and ${outside.length - 1} more` : "";
  const fix = isListed ? "their folders" : JSON.stringify(WATCH_FOLDER);
  return `wrangler dev will not notice edits to ${relativePath(root, outside[0])}${others}. Add ${fix} to build.watch_dir in ${path.basename(config)}.`;
}

/** The files that are linked already. A build that fails does not know all of its inputs. */
export function watchedInputs(config: string): string[] {
  const folder = path.join(path.dirname(config), WATCH_FOLDER);
  const links = existsSync(folder) ? readdirSync(folder, { withFileTypes: true }) : [];
  return links.filter((item) => item.isSymbolicLink()).map(({ name }) => readlinkSync(path.join(folder, name)));
}

/** The links have no extension, so no other tool takes them for source. Windows may not allow them. */
function link(folder: string, files: string[]): boolean {
  const wanted = new Map(files.map((file) => [buildIdOf(file), file]));
  try {
    mkdirSync(folder, { recursive: true });
    for (const name of readdirSync(folder)) if (!wanted.delete(name)) rmSync(path.join(folder, name));
    for (const [name, file] of wanted) symlinkSync(file, path.join(folder, name));
    return true;
  } catch {
    return false;
  }
}
