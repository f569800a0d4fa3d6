import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { getRun, resumeHook } from "perdure/api";
import { workflowSchedules } from "perdure/worker";
import { expect, test, vi } from "vitest";
import { FORMAT_VERSION } from "../../src/journal/entries.ts";
import { alarmOf, fireAlarm, objectOf } from "../support/runs.ts";
import { dumpObject, statementsOf } from "./dump.ts";
import { fixture, manifestOf, restoreIndex, restoreObject } from "./fixtures.ts";
import { instances } from "./workflows.ts";

const { runs } = manifestOf(FORMAT_VERSION);
const stored = async (runId) =>
  statementsOf(await runInDurableObject(objectOf(runId), (_, state) => dumpObject(state.storage)));

test("a dump restores the bytes that it was made from", async () => {
  await restoreObject(runs.large, fixture(FORMAT_VERSION, "large.sql"));
  expect(await stored(runs.large)).toEqual(statementsOf(fixture(FORMAT_VERSION, "large.sql")));
});

test("storage of a newer format is refused and left untouched", async () => {
  for (const level of ["warn", "error"] as const) vi.spyOn(console, level).mockImplementation(() => {});
  const kinds = ["custom-hook", "class-sleep"];
  const newer = (kind) =>
    fixture(FORMAT_VERSION, `${kind}.sql`).replace(/"format":\d+/, `"format":${FORMAT_VERSION + 1}`);
  await restoreIndex(FORMAT_VERSION);
  // Rows without their objects would look like another Worker's.
  const dropOthers = (env as any).WORKFLOW_INDEX.prepare("DELETE FROM workflow_runs WHERE run_id NOT IN (?, ?)");
  await dropOthers.bind(...kinds.map((kind) => runs[kind])).run();
  for (const kind of kinds) await restoreObject(runs[kind], newer(kind));

  const run = getRun(runs["custom-hook"]);
  for (const request of [
    () => run.status,
    () => run.cancel(),
    () => run.restart(),
    () => run.delete(),
    () => run.writable.getWriter().write("chunk"),
    () => resumeHook("custom-hook", "payload"),
    () => instances.create({ id: "sleep" }),
  ]) {
    await expect(request()).rejects.toThrow(`stored in format ${FORMAT_VERSION + 1}`);
  }
  await fireAlarm(runs["class-sleep"]);
  await workflowSchedules()({ cron: "* * * * *", scheduledTime: Date.now() });

  expect(await alarmOf(runs["class-sleep"]), "the alarm that the newer version will need").not.toBeNull();
  for (const kind of kinds) {
    expect(await stored(runs[kind])).toEqual(statementsOf(newer(kind)));
    const row = (env as any).WORKFLOW_INDEX.prepare("SELECT status FROM workflow_runs WHERE run_id = ?").bind(
      runs[kind],
    );
    expect(await row.first("status")).toBe("running");
  }
});
