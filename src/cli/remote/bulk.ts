// `perdure bulk` and `perdure job`.
import { randomUUID } from "node:crypto";
import type { BulkAction, BulkCountJson, BulkJobJson } from "../../http/replies.ts";
import { Api, runPath } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { confirm, EXIT, escapeText, note, plural, print, printJson } from "../terminal.ts";
import { type FilterFlags, filterOf } from "./filter.ts";

const POLL = "2s";

interface Flags extends ConnectionFlags, FilterFlags {
  dryRun?: boolean;
  yes?: boolean;
  wait: boolean;
  upgrade?: boolean;
  force?: boolean;
}

const DONE: Record<BulkAction, string> = {
  cancel: "cancelled",
  restart: "restarted",
  retry: "retried",
  upgrade: "upgraded",
  delete: "deleted",
};

function describe({ action, total, done, failed, skipped, problem }: BulkJobJson): string {
  const parts = [
    total === undefined ? "Counting" : `${done} of ${plural(total, "run")} ${DONE[action]}`,
    failed > 0 && `${failed} failed`,
    skipped > 0 && `${skipped} no longer matched`,
  ];
  return `${parts.filter(Boolean).join(", ")}.${problem ? ` ${problem}` : ""}`;
}

async function awaitJob(api: Api, runId: string): Promise<BulkJobJson> {
  const path = runPath(runId).replace("/runs", "/runs/bulk");
  for (let shown = ""; ; ) {
    const job = await api.get<BulkJobJson>(path, "action", { wait: POLL });
    if (job.status !== "pending" && job.status !== "running") return job;
    if (describe(job) !== shown) note(describe(job));
    shown = describe(job);
  }
}

async function follow(api: Api, runId: string, flags: ConnectionFlags): Promise<void> {
  const job = await awaitJob(api, runId);
  const { status, failed, failures } = job;
  if (failed > 0 || status !== "completed") process.exitCode = EXIT.badOutcome;
  if (flags.json) return printJson(job);
  for (const { runId, reason } of failures) await print(`${runId}  ${escapeText(reason)}`);
  if (failed > failures.length) await print(`And ${failed - failures.length} more.`);
  await print(escapeText(`${status === "completed" ? "" : `The job ended as ${status}. `}${describe(job)}`));
}

export const job = (runId: string, flags: ConnectionFlags): Promise<void> => follow(new Api(flags), runId, flags);

export async function bulk(action: BulkAction, flags: Flags): Promise<void> {
  const filter = filterOf(flags);
  if (Object.values(filter).every((value) => value === undefined)) {
    throw new Error(`Say which runs to ${action}, with --status, --workflow, --attribute or another filter.`);
  }
  const isAsking = !flags.yes && !flags.dryRun;
  // Runs that begin while the question is on the screen were not in its count.
  if (isAsking) filter.createdBefore ??= new Date().toISOString();
  const api = new Api(flags);
  const body = { action, filter, upgrade: flags.upgrade, force: flags.force };
  const { count } = await api.persistently(() =>
    api.request<BulkCountJson>("POST", "/runs/bulk", "count", { body: { ...body, dryRun: true } }),
  );
  const effect = `${plural(count, "run")} would be ${DONE[action]}.`;
  if (flags.dryRun || (isAsking && count === 0)) return flags.json ? printJson({ count }) : print(effect);
  if (isAsking && !process.stdin.isTTY) throw new Error(`${effect} Add --yes to go ahead.`);
  if (isAsking && !(await confirm(`${effect} Go ahead?`))) throw new Error("Nothing was changed.");

  const options = { body, idempotencyKey: randomUUID() };
  const started = await api.persistently(() => api.request<{ runId: string }>("POST", "/runs/bulk", "runId", options));
  const { runId } = started;
  if (!flags.wait) return flags.json ? printJson(started) : print(runId);
  note(`The job goes on if you leave. \`perdure job ${runId}\` follows it, and \`perdure cancel\` stops it.`);
  await follow(api, runId, flags);
}
