// The apps under test are packages of their own, so that the AI libraries and React stay out of Perdure's.
import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";

export const APPS = {
  sdk7: path.join(import.meta.dirname, "sdk7"),
  sdk6: path.join(import.meta.dirname, "sdk6"),
  chat: path.resolve(import.meta.dirname, "../../examples/chat"),
};

export const npm = (cwd: string, ...args: string[]) => promisify(execFile)("npm", args, { cwd, timeout: 600_000 });

/** Follows the lockfile and leaves it as it is. It is quick when there is nothing to do. */
export const install = (folder: string) =>
  npm(folder, "install", "--no-save", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund");

/** Vitest's global setup. */
export async function setup() {
  await Promise.all(Object.values(APPS).map(install));
}
