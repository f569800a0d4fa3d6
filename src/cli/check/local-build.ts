// Builds the app as a deploy would, for `perdure check` to replay runs against.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import type { Unstable_Config } from "wrangler";
import { build } from "../../compiler/build.ts";
import { builderOf, type Framework } from "../frameworks.ts";

export interface Building {
  /** False to take the build that is there. */
  build?: boolean;
}

function runCommand(command: string, cwd: string): void {
  const { status } = spawnSync(command, { shell: true, cwd, stdio: ["ignore", process.stderr, "inherit"] });
  if (status !== 0) throw new Error(`The build failed: ${command}`);
}

/** Cloudflare's Vite plugin leaves wrangler a pointer to the configuration of what it has built. */
function viteOutput(root: string): string {
  const pointer = path.join(root, ".wrangler/deploy/config.json");
  const follow = (file: string, key: string): string =>
    existsSync(file) ? path.resolve(path.dirname(file), JSON.parse(readFileSync(file, "utf8"))[key]) : file;
  return follow(follow(pointer, "configPath"), "main");
}

function buildFramework(framework: Framework, root: string, flags: Building): string {
  if (flags.build !== false) runCommand(`npx --no-install ${framework.build}`, root);
  return framework.workflows ? path.join(root, framework.workflows) : viteOutput(root);
}

async function buildWorker(
  { main, build: custom }: Unstable_Config,
  file: string,
  folder: string,
  flags: Building,
): Promise<string> {
  if (!main) throw new Error(`${file} has no "main". Run \`npx perdure init\` first.`);
  const root = path.dirname(file);
  // An app that is built by Vite has no command, so it is compiled here.
  if (!custom.command)
    return (await build({ entry: main, root, config: file, outfile: path.join(folder, "app.js") })).outfile;
  if (flags.build !== false) runCommand(custom.command, path.resolve(root, custom.cwd ?? "."));
  return main;
}

/** Gives the path of a module that exports `WorkflowRunObject`. `folder` is for files that need not be kept. */
export async function buildApp(
  config: Unstable_Config,
  file: string,
  folder: string,
  flags: Building,
): Promise<string> {
  const root = path.dirname(file);
  const framework = builderOf(root, config);
  const output = framework ? buildFramework(framework, root, flags) : await buildWorker(config, file, folder, flags);
  if (existsSync(output)) return output;
  const advice =
    flags.build === false ? "Build the app first, or leave out --no-build." : "Has `npx perdure init` been run?";
  throw new Error(`There is no ${path.relative(root, output)}. ${advice}`);
}
