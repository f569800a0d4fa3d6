// The SDK's packages are installed in folders of their own, so that they stay out of Perdure's.
import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";

export const ROOT = path.resolve(import.meta.dirname, "../..");
export const SDK = path.join(import.meta.dirname, "sdk");
export const SUITE = path.join(import.meta.dirname, "suite");

const run = (cwd: string, command: string, ...args: string[]) =>
  promisify(execFile)(command, args, { cwd, timeout: 600_000, env: { ...process.env, DO_NOT_TRACK: "1" } });

/** A link to the checkout would not do: `perdure/world` must find the SDK's packages that are beside it. */
async function install(folder: string): Promise<void> {
  await run(folder, "npm", "install", "--no-save", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund");
  const home = path.join(folder, "node_modules/perdure");
  const entryPoints = [path.join(ROOT, "src/world/node/index.ts")];
  const options = { bundle: true, format: "esm" as const, platform: "node" as const, external: ["@workflow/*"] };
  await build({ ...options, entryPoints, outfile: path.join(home, "world.js") });
  const manifest = { name: "perdure", type: "module", exports: { "./world": "./world.js" } };
  fs.writeFileSync(path.join(home, "package.json"), JSON.stringify(manifest));
}

export async function installApp(): Promise<void> {
  await install(SDK);
  await run(SDK, process.execPath, "node_modules/workflow/bin/run.js", "build");
}

/** Vitest's global setup. The Node side's types are the SDK's, so this is where they can be checked. */
export async function setup(): Promise<void> {
  await Promise.all([installApp(), install(SUITE)]);
  await run(ROOT, process.execPath, "node_modules/typescript/bin/tsc", "-p", "tsconfig.world.json").catch((error) => {
    throw new Error(error.stdout);
  });
}
