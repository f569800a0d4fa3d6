// `perdure doctor`: does this Worker work, and how fast?
import type { HealthJson } from "../../http/replies.ts";
import { Api, ApiError, type Page } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { EXIT, escapeText, note, plural, print, printJson } from "../terminal.ts";
import { type Finding, passed } from "./finding.ts";
import { judgeHealth } from "./health.ts";
import { runProbe } from "./probe.ts";

function explainIfOlder(error: unknown): never {
  if (!(error instanceof ApiError && error.code === "route_not_found")) throw error;
  throw new Error("The Worker runs a version of Perdure that has no doctor. Deploy this one, and try again.");
}

async function* examine(api: Api, timeoutMs: number): AsyncGenerator<Finding> {
  const readHealth = () => api.get<HealthJson>("/health", "indexes").catch(explainIfOlder);
  // The first request pays for the connection, the isolate and the schema, which a running app does not.
  const first = await readHealth();
  const health = first.objects.error === undefined ? await readHealth() : first;
  const began = performance.now();
  await api.get<Page<unknown>>("/workflows", "hasMore");
  yield passed("api", "from here to the Worker and back", performance.now() - began);
  const findings = judgeHealth(health, api.connection.isLocal);
  yield* findings;
  // Without these a probe could not start, or could never be deleted.
  if (findings.some(({ check, status }) => status === "failed" && check !== "sweep")) return;
  yield* runProbe(api, timeoutMs);
}

function describe({ status, check, ms, detail, fix }: Finding): string {
  const time = ms === undefined ? "" : `${ms} ms`;
  const line = `${status.padEnd(7)}  ${check.padEnd(8)}  ${time.padStart(8)}  ${escapeText(detail)}`;
  return fix === undefined ? line : `${line}\n${fix.replace(/^/gm, " ".repeat(9))}`;
}

export async function doctor(flags: ConnectionFlags & { timeout: number }): Promise<void> {
  const api = new Api(flags);
  const url = api.connection.base;
  if (!flags.json) note(`Checking ${url}`);
  const checks: Finding[] = [];
  for await (const finding of examine(api, flags.timeout * 1000)) {
    checks.push(finding);
    if (!flags.json) await print(describe(finding));
  }
  const failures = checks.filter(({ status }) => status === "failed").length;
  if (failures > 0) process.exitCode = EXIT.badOutcome;
  if (flags.json) await printJson({ url, ok: failures === 0, checks });
  else await print(failures > 0 ? `\n${plural(failures, "check")} failed.` : "\nNo check failed.");
}
