// What Perdure is billed for, and what it adds to a Worker.
import { DevServer } from "../../test/support/dev-server.ts";
import type { Usage } from "../app/perdure.ts";
import { appFile, type Contender, type Figures, planOf, STYLES } from "../lab.ts";
import { atMost, type Row, type Workload } from "../report.ts";

/** Long enough that a run's end and its deletion are separate alarms, as they are with the default of 30 days. */
const RETENTION_MS = 2000;
const METERED = [
  { what: "a run of 3 steps", plan: { steps: 3 }, most: 14 },
  { what: "a run of 1,000 steps", plan: { steps: 1000 }, most: 1030 },
  { what: "a run of 5 steps and a wait for a message", plan: { steps: 3, messages: 1 }, most: 32 },
];

export const rowsWritten: Workload = async (lab) => {
  await lab.startAfresh();
  const meter = (style: Contender, plan: { steps: number }): Promise<Usage> =>
    lab.call(style, "meter", style, planOf({ ...plan, retentionMs: RETENTION_MS }));
  // The first run also pays for the index's schema.
  await meter("directives", { steps: 0 });
  const rows: Row[] = [];
  for (const { what, plan, most } of METERED) {
    const usages: [Contender, Usage][] = [];
    for (const style of lab.chosen(STYLES)) usages.push([style, await meter(style, plan)]);
    const pick = (count: (usage: Usage) => number): Figures =>
      Object.fromEntries(usages.map(([style, usage]) => [style, count(usage)]));
    const total = pick(({ objectRows, alarmWrites, indexRows }) => objectRows + alarmWrites + indexRows);
    rows.push(
      { label: `Rows written by ${what}`, figures: total, targets: [atMost(most)] },
      { label: "… in its object", figures: pick((usage) => usage.objectRows) },
      { label: "… for its alarm", figures: pick((usage) => usage.alarmWrites) },
      { label: "… in D1", figures: pick((usage) => usage.indexRows) },
      { label: "… and alarms that fired", figures: pick((usage) => usage.alarmsFired) },
    );
  }
  return rows;
};

export const size: Workload = async () => {
  await using app = new DevServer({ entry: appFile("../smallest/index.ts") }, 0);
  await app.build();
  async function gzipped(...flags: string[]): Promise<Figures> {
    const stdout = await app.wrangler("deploy", "--dry-run", ...flags);
    const kibibytes = /gzip: ([\d.]+) KiB/.exec(stdout)?.[1];
    if (!kibibytes) throw new Error(`wrangler printed no size:\n${stdout}`);
    return { directives: Number(kibibytes) * 1.024 };
  }
  return [
    { label: "A one-workflow Worker, KB gzipped", figures: await gzipped(), targets: [atMost(150)] },
    { label: "The same with --minify", figures: await gzipped("--minify") },
  ];
};
