import path from "node:path";
import type { Command } from "commander";

interface Flags {
  outfile?: string;
  config?: string;
  ids?: boolean;
}

export function addBuildCommand(program: Command): void {
  program
    .command("build")
    .description("compile a Worker and its workflows into the file that wrangler takes as main")
    .argument("[entry]", "the Worker's entry module", "src/index.ts")
    .option("-o, --outfile <file>", "where to write the bundle (default: .perdure/index.js)")
    .option("-c, --config <file>", "the wrangler configuration (default: the one in this folder)")
    .option("--ids", "print the id of each workflow, step and class")
    .action(runBuild);
}

async function runBuild(entry: string, { outfile, config, ids }: Flags): Promise<void> {
  // Loaded late, so that other commands do not wait for the parser and the bundler.
  const isDev = process.env.WRANGLER_COMMAND === "dev";
  const build = isDev ? (await import("./dev-build.ts")).buildForDev : (await import("../compiler/build.ts")).build;
  const result = await build({ entry, outfile, config });
  if (!result) return;
  for (const warning of result.warnings) console.warn(warning);
  if (ids) {
    for (const id of result.ids) console.log(id);
    return;
  }
  const count = (kind: string): string => {
    const { length } = result.ids.filter((id) => id.startsWith(`${kind}//`));
    return `${length} ${kind}${length === 1 ? "" : "s"}`;
  };
  console.log(`Built ${path.relative(".", result.outfile)}: ${count("workflow")}, ${count("step")}.`);
}
