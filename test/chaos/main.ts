import { program } from "commander";
import { positive } from "../support/options.ts";
import { type ChaosOptions, runChaos } from "./chaos.ts";

const MOST_FAULTS_SHOWN = 30;

const options = program
  .name("npm run chaos --")
  .option("--runs <count>", "runs to start, not counting their children", positive, 1000)
  .option("--kills <count>", "times to SIGKILL the server", positive, 10)
  .option("--seed <number>", "fixes the scripts and the delays, though not the machine's timing", positive, 1)
  .option("--timeout-seconds <count>", "after this, unfinished runs count as stuck", positive, 900)
  .parse()
  .opts<ChaosOptions>();

const { faults, figures } = await runChaos({ ...options, log: console.log });
console.table(figures);
for (const fault of faults.slice(-MOST_FAULTS_SHOWN)) console.error(fault);
console.log(`${faults.length} faults with seed ${options.seed}, in ${Math.round(performance.now() / 1000)} s.`);
process.exitCode = faults.length === 0 ? 0 : 1;
