// Wakes the runs that have no alarm though they are owed one. A round through them begins once a day.
import { withinTime } from "../scope/time-limit.ts";
import { indexBinding, runStub, setting } from "./bindings.ts";
import { adopt, adoptNext } from "./d1-adoption.ts";
import { type Cursor, newRound, readCursors, saveCursor } from "./d1-cursors.ts";
import { DISOWNED, markRun, removeRun } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";
import { type Tables, withTables } from "./database.ts";
import { type Candidate, nextStretch, type Stretch, walks } from "./sweep-walks.ts";

const DAY_MS = 24 * 60 * 60_000;
const LEAST_GAP_MS = 5 * 60_000;
const USUAL_GAP_MS = 15 * 60_000;
/** A tenth of the Free plan's requests. */
const DEFAULT_VISITS_PER_DAY = 10_000;
/** Under the Free plan's 1,000 calls from one invocation. */
const MOST_VISITS_PER_FIRING = 800;
/** Small at first, to make progress within 10 ms of CPU, and then larger, to stay within 50 queries. */
const BATCH = { first: 5, largest: 160 };
const VISIT_TIMEOUT_MS = 60_000;

const LAST_FIRING = "SELECT swept_at AS sweptAt FROM workflow_workers WHERE worker = ?";
const BEGIN_FIRING = "UPDATE workflow_workers SET swept_at = ? WHERE worker = ? AND swept_at IS ? RETURNING worker";

function visitsPerDay(): number {
  const given = Number(setting("WORKFLOW_SWEEP_VISITS") ?? DEFAULT_VISITS_PER_DAY);
  if (Number.isInteger(given) && given >= 1) return given;
  console.error(`WORKFLOW_SWEEP_VISITS must be a whole number from 1 up. Using ${DEFAULT_VISITS_PER_DAY}.`);
  return DEFAULT_VISITS_PER_DAY;
}

/** How many runs this firing may visit: the day's share for the time since the last. None if that was just now. */
async function beginFiring(tables: Tables, firedAt: number): Promise<number> {
  const [[last] = []] = await tables.transact<{ sweptAt: number | null }>([LAST_FIRING, tables.worker]);
  const sweptAt = last?.sweptAt ?? null;
  const gapMs = sweptAt === null ? USUAL_GAP_MS : Math.abs(firedAt - sweptAt);
  if (gapMs < LEAST_GAP_MS) return 0;
  const [won = []] = await tables.transact([BEGIN_FIRING, firedAt, tables.worker, sweptAt]);
  return won.length === 0 ? 0 : Math.min(Math.ceil((visitsPerDay() * gapMs) / DAY_MS), MOST_VISITS_PER_FIRING);
}

/** Whether the run is there, or undefined if its object did not say. */
async function visit({ runId }: Candidate): Promise<boolean | undefined> {
  try {
    return await withinTime(runStub(runId).revive(), VISIT_TIMEOUT_MS, "Its object");
  } catch (error) {
    console.warn(`The sweep could not reach run ${runId}, and will try again.`, error);
    return undefined;
  }
}

/** An unmarked row whose run is not here may be another Worker's, so it is only hidden. */
function forget(tables: Tables, run: Candidate): Statement[] {
  return run.worker === tables.worker ? removeRun(tables, run.runId, run.version + 1) : [markRun(run, DISOWNED)];
}

/** The cursor moves only past runs that have been visited, so a firing that is cut short skips none. */
async function visitStretch(tables: Tables, start: Cursor, { runs, end }: Stretch): Promise<void> {
  let at = 0;
  for (let size = BATCH.first; ; size = Math.min(size * 2, BATCH.largest)) {
    const batch = runs.slice(at, at + size);
    const found = await Promise.all(batch.map(visit));
    // The next firing begins at a run that failed. That one passes over failures, or they would hold up all the rest.
    const failedAt = start.isRetry ? -1 : found.indexOf(undefined);
    at += failedAt < 0 ? batch.length : failedAt;
    const { createdAt, runId } = at === runs.length ? end : (runs[at - 1] ?? start);
    const cursor: Cursor = { ...start, createdAt, runId, isRetry: failedAt < 0 ? 0 : 1 };
    const gone = batch.filter((_, place) => found[place] === false);
    await tables.transact(...gone.flatMap((run) => forget(tables, run)), saveCursor(tables, cursor));
    if (failedAt >= 0 || at === runs.length) return;
  }
}

/** The cursor to go on from, unless the walk has had its round for today. */
function resume(walk: string, cursor: Cursor | undefined, firedAt: number): Cursor | undefined {
  if (cursor && cursor.runId !== null) return cursor;
  return cursor && Math.abs(firedAt - cursor.beganAt) < DAY_MS - LEAST_GAP_MS ? undefined : newRound(walk, firedAt);
}

async function sweepTables(tables: Tables, firedAt: number): Promise<void> {
  let allowance = await beginFiring(tables, firedAt);
  if (allowance === 0) return;
  const cursors = await readCursors(tables);
  // The walk whose round is oldest goes first, so that a long one cannot starve the others.
  const beganAt = (name: string): number => cursors.get(name)?.beganAt ?? 0;
  for (const walk of walks().sort((a, b) => beganAt(a.name) - beganAt(b.name))) {
    const cursor = resume(walk.name, cursors.get(walk.name), firedAt);
    if (!cursor || allowance === 0) continue;
    const stretch = await nextStretch(tables, walk, cursor, allowance);
    allowance -= stretch.runs.length;
    // During a rollback, a guest's runs report to the primary's tables.
    const news = tables.isPrimary ? [] : await adopt(tables, stretch.runs);
    if (news.length > 0) await tables.transact(...news);
    await visitStretch(tables, cursor, stretch);
  }
  await adoptNext(tables);
}

export function sweep(scheduledTime: number): Promise<void> {
  return withTables(indexBinding(), (tables) => sweepTables(tables, scheduledTime));
}
