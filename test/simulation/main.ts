// npm run simulate -- [--from SEED] [--count N] [--plant BUG] [--trace]
import { parseArgs } from "node:util";
import "./loop.ts";
import { plant } from "./planted.ts";

const MOST_FAILURES = 5;

const { values } = parseArgs({
  options: {
    from: { type: "string", default: "1" },
    count: { type: "string", default: "1000" },
    plant: { type: "string" },
    trace: { type: "boolean", default: false },
  },
});
if (values.plant) plant(values.plant);
// Only now, so that the engine finds the fake clock and the planted bug.
const { simulate } = await import("./simulate.ts");
(await import("./cluster.ts")).Cluster.isTraced = values.trace;
// A branch that has lost a race may still be rejected, and workflow code need not handle that.
process.on("unhandledRejection", () => {});

// Capturing stacks is a good part of the time, and a seed can be run again for its stack.
if (values.count !== "1") Error.stackTraceLimit = 0;

const totals = { seeds: 0, failed: 0, runs: 0, faults: {} };
const first = Number(values.from);
for (
  let seed = first;
  seed < first + Number(values.count) && totals.failed < (values.plant ? 1 : MOST_FAILURES);
  seed++
) {
  totals.seeds++;
  try {
    const { runs, struck } = await simulate(seed);
    totals.runs += runs;
    for (const [fault, count] of Object.entries(struck)) totals.faults[fault] = (totals.faults[fault] ?? 0) + count;
  } catch (error: any) {
    totals.failed++;
    console.error(
      `Seed ${seed} failed. Run it again with: npm run simulate -- --from ${seed} --count 1\n${error.stack.slice(0, 1500)}`,
    );
  }
}
console.log(JSON.stringify(totals));
process.exitCode = totals.failed ? 1 : 0;
