import type { Command } from "commander";
import { confirm } from "./terminal.ts";

export function addInitCommand(program: Command): void {
  program
    .command("init")
    .description("set up Perdure in this folder, whether it is empty or already holds a Worker")
    .option("--move-workflows", "run the Worker's Cloudflare Workflows on Perdure, without asking")
    .option("--world", "have the Worker serve as the World of a Node app on the stock Workflow SDK")
    .action(async (flags: { moveWorkflows?: boolean; world?: boolean }) => {
      // Loaded late, so that other commands do not wait for the parser.
      const { nativeWorkflowsOf, setUp } = await import("./init/set-up.ts");
      const isTerminal = process.stdin.isTTY && process.stderr.isTTY;
      const offered = isTerminal && !flags.moveWorkflows ? nativeWorkflowsOf(process.cwd()) : [];
      const question = `Move ${offered.join(", ")} from Cloudflare Workflows to Perdure? Instances that have begun finish there.`;
      const moveWorkflows = flags.moveWorkflows || (offered.length > 0 && (await confirm(question)));
      console.log(setUp(process.cwd(), { moveWorkflows, world: flags.world }));
    });
}
