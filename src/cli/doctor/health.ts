// Judges what a Worker says of its bindings, its index and its sweep.
import { capacityFor, FULLNESS, indexName } from "../../codec/index-space.ts";
import type { HealthJson } from "../../http/replies.ts";
import { plural } from "../terminal.ts";
import { type Finding, failed, passed, warning } from "./finding.ts";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;
/** A new Cron Trigger takes some minutes to reach the network, and then waits for its time. */
const FIRST_FIRING_MS = HOUR_MS;
/** A daily trigger is slow, but it does sweep. */
const LONGEST_GAP_MS = DAY_MS + HOUR_MS;

const ADD_TRIGGER =
  'Export `scheduled: workflowSchedules()` from the Worker, and add "triggers": { "crons": ["*/15 * * * *"] } to ' +
  "wrangler.jsonc. Without them, a run whose alarm Cloudflare gave up on stays asleep.";

type Index = HealthJson["indexes"][number];
type Facts = NonNullable<Index["facts"]>;

function age(ms: number): string {
  if (ms < 2 * HOUR_MS) return plural(Math.max(0, Math.round(ms / MINUTE_MS)), "minute");
  return ms < 2 * DAY_MS ? plural(Math.round(ms / HOUR_MS), "hour") : plural(Math.round(ms / DAY_MS), "day");
}

/** The error for a missing binding goes on to give the lines to add. */
function broken(check: string, { error = "", isUnbound }: Index, fix: string): Finding {
  const [problem = error, ...advice] = error.split(/(?<=missing\.) /);
  return isUnbound ? failed(check, problem, advice.join(" ")) : failed(check, error, fix);
}

function judgeObjects(objects: HealthJson["objects"]): Finding {
  if (objects.error === undefined) return passed("objects", "from the Worker to a run's object and back", objects.ms);
  const fix =
    'Export { WorkflowRunObject } from "perdure/worker" in the entry, and bind WORKFLOW_RUNS to that class under ' +
    "new_sqlite_classes. `npx perdure init` does both.";
  return broken("objects", objects, fix);
}

function judgeSweep({ sweptAt, joinedAt, roundBeganAt }: Facts, now: number, isLocal: boolean): Finding {
  const silence = sweptAt === undefined ? "has never run" : `last ran ${age(now - sweptAt)} ago`;
  if (sweptAt === undefined || now - sweptAt > LONGEST_GAP_MS) {
    if (isLocal) return warning("sweep", silence, "Nothing to do here: the local runtime fires no Cron Triggers.");
    if (sweptAt !== undefined || now - joinedAt > FIRST_FIRING_MS) return failed("sweep", silence, ADD_TRIGGER);
    return warning("sweep", "has not run yet", `Check again in an hour. If it still has not: ${ADD_TRIGGER}`);
  }
  if (roundBeganAt === undefined || now - roundBeganAt < 2 * DAY_MS) return passed("sweep", silence);
  const fix = "Raise WORKFLOW_SWEEP_VISITS above the number of unfinished runs, and fire the trigger every 5 minutes.";
  return warning("sweep", `has been on one round for ${age(now - roundBeganAt)}`, fix);
}

const showBytes = (bytes: number): string =>
  bytes < 1e9 ? `${Number((bytes / 1e6).toFixed(1))} MB` : `${Number((bytes / 1e9).toFixed(1))} GB`;

function judgeIndex(index: Index, isOneOfMany: boolean): Finding {
  const { facts, ms, name = indexName(1) } = index;
  if (!facts) {
    const fix = `Check with \`npx wrangler d1 info\` that ${name} names a database that exists and is not full.`;
    return broken("index", index, fix);
  }
  const others = plural(facts.otherWorkers, "other Worker");
  const sharing = facts.otherWorkers > 0 ? `, shared with ${others}; this one is ${facts.worker}` : "";
  return passed(
    "index",
    `from the Worker to ${isOneOfMany ? name : "D1"} and back; ${showBytes(facts.bytes)}${sharing}`,
    ms,
  );
}

function judgeSpace(indexes: Index[]): Finding[] {
  const known = indexes.flatMap(({ name = indexName(1), facts }) => (facts ? { name, ...facts } : []));
  const capacity = capacityFor(known.map(({ bytes }) => bytes));
  const filling = known.filter(({ bytes, isFull }) => isFull || bytes >= capacity * FULLNESS.worrying);
  const hasRoom = filling.length < known.length;
  const add =
    `Add { "binding": "${indexName(indexes.length + 1)}", "database_name": "<a new name>" } to d1_databases and ` +
    "deploy, or shorten WORKFLOW_RETENTION.";
  return filling.map(({ name, bytes, isFull }) => {
    const isFirst = name === indexName(1);
    if (isFull && isFirst && known.every((each) => each.isFull)) {
      const fix = `${add} Room comes back as its runs expire, or now with \`perdure bulk delete\`.`;
      return failed("space", `${name} is full, so runs that need a new custom token wait`, fix);
    }
    if (isFull && known.every((each) => each.isFull)) return failed("space", `${name} is full`, add);
    const limit = `${showBytes(capacity)} that D1 allows${capacity < 1e9 ? " on the Free plan" : ""}`;
    const detail = `${name} has ${showBytes(bytes)} of the ${limit}`;
    return warning("space", detail, hasRoom ? "New runs go to the databases that have room." : add);
  });
}

/** Each database is swept by itself, and the worst speaks for all. */
function judgeSweeps(indexes: Index[], now: number, isLocal: boolean): Finding[] {
  const findings = indexes.flatMap(({ facts }) => (facts ? judgeSweep(facts, now, isLocal) : []));
  const withStatus = (wanted: Finding["status"]) => findings.filter(({ status }) => status === wanted);
  return [...withStatus("failed"), ...withStatus("warning"), ...findings].slice(0, 1);
}

export function judgeHealth({ objects, indexes, settingsError, now }: HealthJson, isLocal: boolean): Finding[] {
  // The index is opened in the name of the objects' namespace, so it would only repeat their failure.
  const opened = objects.isUnbound ? [] : indexes;
  const findings = [
    judgeObjects(objects),
    ...opened.map((index) => judgeIndex(index, opened.length > 1)),
    ...judgeSpace(opened),
    ...judgeSweeps(opened, now, isLocal),
  ];
  if (settingsError === undefined) return findings;
  return [...findings, failed("settings", settingsError, "Correct the variable and deploy.")];
}
