// What `GET /stats` asks of D1 with a million runs.
import type { CountCost } from "../app/counts.ts";
import type { Row, Workload } from "../report.ts";

const RUNS = 1_000_000;
const RUNS_PER_INSERT = 50_000;

export const counts: Workload = async (lab) => {
  await lab.startAfresh();
  for (let at = 0; at < RUNS; at += RUNS_PER_INSERT)
    await lab.call("directives", "seedMonth", at, at + RUNS_PER_INSERT);
  const rows: Row[] = [];
  async function measure(what: string, days: number, filter: object, expected: number): Promise<void> {
    const { runs, read, written, ms } = await lab.call<CountCost>("directives", "countDays", days, filter);
    if (runs !== expected) throw new Error(`Counted ${runs} runs, and not ${expected}.`);
    const figures = Object.entries({ "rows read": read, "rows written": written, ms });
    rows.push(...figures.map(([unit, directives]) => ({ label: `${what}, ${unit}`, figures: { directives } })));
  }
  await measure("Counting a million runs for the first time", 30, {}, RUNS);
  await measure("Counting them again", 30, {}, RUNS);
  await lab.call("directives", "changeRun", RUNS / 2);
  await measure("After an old run has changed", 30, {}, RUNS);
  await measure("Their last day", 1, {}, 33_332);
  const common = { attributes: [["region", "region-1"]] };
  await measure("A quarter of them, by attribute, for the first time", 30, common, RUNS / 4);
  await measure("That quarter again", 30, common, RUNS / 4);
  await measure("One run, by attribute", 30, { attributes: [["order", "order-42"]] }, 1);
  await lab.stopPerdure();
  return rows;
};
