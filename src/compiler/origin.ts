// Where a file comes from, and so the module part of its ids.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import type { Written } from "./source-maps.ts";

export interface Origin {
  /** The path that messages show: relative to the app's root. */
  file: string;
  /** `./src/order` in the app, `@scope/name/dist/index` in a package. */
  module: string;
  /** Users cannot edit a dependency, so it is held to fewer rules. */
  isDependency: boolean;
  /** Present if the text is not what the file has, since plugins have rewritten it. */
  written?: Written;
}

export const SCRIPT_EXTENSION = /\.([cm]?[jt]s|[jt]sx)$/;

/** Bundlers end a shared chunk's name with eight characters that change with each release. */
const CHUNK_HASH = /[-.](?![a-z_-]{8}$)[\w-]{8}$/;

export function originOf(absolutePath: string, root: string): Origin {
  const file = relativePath(root, absolutePath);
  const bare = file.replace(SCRIPT_EXTENSION, "");
  const installed = /^(?:.*\/)?node_modules\/(.+)$/.exec(bare)?.[1];
  if (installed) return { file, module: installed.replace(CHUNK_HASH, ""), isDependency: true };
  const module = bare.startsWith("../") ? (workspaceModule(absolutePath, root) ?? bare) : `./${bare}`;
  return { file, module, isDependency: false };
}

/** With forward slashes on every system. */
export function relativePath(from: string, to: string): string {
  return path.relative(from, to).replaceAll(path.sep, "/");
}

/** How a module in the folder imports the file. */
export function specifierOf(file: string, folder: string): string {
  return relativePath(folder, file).replace(/^(?!\.\.\/)/, "./");
}

export function isInside(folder: string, file: string): boolean {
  const relative = relativePath(folder, file);
  return !/^\.\.(\/|$)/.test(relative) && !path.isAbsolute(relative);
}

/** A linked package gets the ids that it would have if it were installed. */
function workspaceModule(file: string, root: string): string | undefined {
  for (let folder = path.dirname(file); isBeside(folder, root); folder = path.dirname(folder)) {
    const manifest = path.join(folder, "package.json");
    if (!existsSync(manifest)) continue;
    const { name }: { name?: string } = JSON.parse(readFileSync(manifest, "utf8").trim());
    if (name) return `${name}/${relativePath(folder, file).replace(SCRIPT_EXTENSION, "").replace(CHUNK_HASH, "")}`;
  }
  return undefined;
}

function isBeside(folder: string, root: string): boolean {
  return folder !== path.dirname(folder) && !isInside(folder, root);
}
