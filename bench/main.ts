import os from "node:os";
import { Argument, Option, program } from "commander";
import { positive } from "../test/support/options.ts";
import { CONTENDERS, Lab, type LabOptions } from "./lab.ts";
import { formatRow, HEADING, type Workload } from "./report.ts";
import { counts } from "./workloads/counts.ts";
import { executions } from "./workloads/executions.ts";
import { rowsWritten, size } from "./workloads/footprint.ts";
import { queues } from "./workloads/queues.ts";
import { endless, indexPage, longRun, streamTail, waking, wideRun } from "./workloads/scale.ts";
import { fetching, hook, parallel, sequence, shortRuns } from "./workloads/speed.ts";
import { versions } from "./workloads/versions.ts";

const WORKLOADS: Record<string, Workload> = {
  sequence,
  fetch: fetching,
  parallel,
  "short-runs": shortRuns,
  hook,
  stream: streamTail,
  wake: waking,
  long: longRun,
  wide: wideRun,
  executions,
  rows: rowsWritten,
  index: indexPage,
  counts,
  endless,
  queues,
  size,
  versions,
};

program
  .name("npm run bench --")
  .addArgument(new Argument("[workloads...]", "all of them by default").choices(Object.keys(WORKLOADS)))
  .option("--rounds <count>", "samples behind each median", positive, 3)
  .addOption(new Option("--only <contenders...>", "leave the others out").choices(CONTENDERS).default(CONTENDERS))
  .option("--profile", "take CPU profiles of Perdure, which slows it", false)
  .parse();

await using lab = new Lab(program.opts<LabOptions>());
console.log(`${os.availableParallelism()} cores, ${os.cpus()[0]?.model}, load ${os.loadavg()[0]}\n\n${HEADING}`);
for (const name of program.args.length > 0 ? program.args : Object.keys(WORKLOADS)) {
  lab.workload = name;
  for (const row of await WORKLOADS[name](lab)) console.log(formatRow(row));
}
console.log(`\nTook ${Math.round(performance.now() / 1000)} s.`);
