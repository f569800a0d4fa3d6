import type { Command } from "commander";

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("set up Perdure in this folder, whether it is empty or already holds a Worker")
    .action(async () => {
      // Loaded late, so that other commands do not wait for the parser.
      const { setUp } = await import("./init/set-up.ts");
      console.log(setUp(process.cwd()));
    });
}
