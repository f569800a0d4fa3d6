// `perdure stats`.
import type { CountsJson, StatsJson } from "../../http/replies.ts";
import { Api, notePartial } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { note, print, printJson, table } from "../terminal.ts";
import { type FilterFlags, filterOf } from "./filter.ts";
import { shortName, showDuration, showFailure, showTime } from "./format.ts";

const STATUSES = ["pending", "running", "completed", "failed", "cancelled"] as const;
const BARS = "▁▂▃▄▅▆▇█";

const totalOf = (counts: CountsJson): number => STATUSES.reduce((sum, status) => sum + counts[status], 0);

function countsTable({ counts, workflows }: StatsJson): string {
  const row = (name: string, of: CountsJson): string[] => [name, ...STATUSES.map((status) => String(of[status]))];
  const rows = workflows.map((each) => row(shortName(each.workflowName), each.counts));
  const header = ["WORKFLOW", ...STATUSES.map((status) => status.toUpperCase())];
  return table([header, ...rows, ...(rows.length > 1 ? [row("All", counts)] : [])]);
}

function sparkline(name: string, values: number[]): string[] {
  const most = Math.max(...values);
  const bars = values.map((value) => (value === 0 ? "·" : BARS[Math.ceil((value / most) * BARS.length) - 1]));
  return [name, bars.join(""), `at most ${most}`];
}

function chart({ series, bucketMs }: StatsJson): string[] {
  const [first, second] = series;
  if (!first || !second) return [];
  const [created, failed] = [series.map(({ counts }) => totalOf(counts)), series.map(({ counts }) => counts.failed)];
  const lines = table([sparkline("Runs", created), sparkline("Failed", failed)]);
  return [`Created in each ${showDuration(bucketMs)} since ${showTime(first.at)}\n${lines}`];
}

function errorsTable({ errors }: StatsJson): string[] {
  const rows = errors.map((error) => [
    String(error.count),
    shortName(error.workflowName),
    shortName(error.stepName ?? ""),
    error.group ?? "",
    error.runId,
    showFailure(error),
  ]);
  return rows.length > 0 ? [table([["FAILED", "WORKFLOW", "STEP", "GROUP", "NEWEST", "ERROR"], ...rows])] : [];
}

export async function stats(flags: ConnectionFlags & FilterFlags): Promise<void> {
  const reply = await new Api(flags).get<StatsJson>("/stats", "counts", filterOf(flags));
  if (flags.json) await printJson(reply);
  else if (totalOf(reply.counts) === 0) note("No runs found. A new one takes about a second to be counted.");
  else await print([countsTable(reply), ...chart(reply), ...errorsTable(reply)].join("\n\n"));
  if (reply.errorSample && !flags.json) note(`The errors are those of the newest ${reply.errorSample} failed runs.`);
  if (reply.unavailable) notePartial(reply.unavailable);
}
