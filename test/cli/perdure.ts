import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { OFFLINE } from "../support/offline.ts";

export const REPOSITORY = path.resolve(import.meta.dirname, "../..");
export const MAIN = path.join(REPOSITORY, "src/cli/main.ts");

/** Without it, most of each command's time goes to stripping types. */
const NODE_COMPILE_CACHE = path.join(REPOSITORY, "node_modules/.cache/cli-tests");

const inherited = Object.entries(process.env).filter(
  ([name]) => !/^(VITEST|NODE_ENV|WORKFLOW_|CLOUDFLARE_)/.test(name),
);
export const ENV = { ...Object.fromEntries(inherited), ...OFFLINE, NO_COLOR: "1", NODE_COMPILE_CACHE };

/** Starts a program. `done` gives its exit code and all that it printed, and `output` what it has printed so far. */
export function launch(command, args, { cwd = os.tmpdir(), env = {}, input = "" as string | Buffer } = {}) {
  const child = spawn(command, args, { cwd, env: { ...ENV, ...env }, timeout: 390_000 });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].setEncoding("utf8").on("data", (text) => (output[name] += text));
  child.stdin.on("error", () => {}).end(input);
  return { child, output, done: once(child, "close").then(([code]) => ({ code, ...output })) };
}

export const perdure = (args, options = {}) => launch(process.execPath, [MAIN, ...args], options);

export function temporaryFolder() {
  return fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "perdure-cli-")));
}

export function writeFiles(folder, files) {
  for (const [name, text] of Object.entries<string | Buffer>(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), text);
  }
}
