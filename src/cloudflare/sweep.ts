// Wakes the runs that have no alarm though they are owed one. A round through them begins once a day.
import { countSetting } from "../scope/count-settings.ts";
import { realRandomBytes } from "../scope/natives.ts";
import { withinTime } from "../scope/time-limit.ts";
import { indexBindings, runStub } from "./bindings.ts";
import { adopt, adoptNext } from "./d1-adoption.ts";
import { type Cursor, newRound, readCursors, saveCursor } from "./d1-cursors.ts";
import { DISOWNED, markRun, removeRun } from "./d1-rows.ts";
import type { Statement } from "./d1-schema.ts";
import { joinTwins } from "./d1-twins.ts";
import type { Tables } from "./database.ts";
import { type Databases, withShard } from "./shards.ts";
import { type Candidate, nextStretch, type Stretch, walks } from "./sweep-walks.ts";

const DAY_MS = 24 * 60 * 60_000;
const LEAST_GAP_MS = 5 * 60_000;
const USUAL_GAP_MS = 15 * 60_000;
/** Under the Free plan's 1,000 calls from one invocation. */
const MOST_VISITS_PER_FIRING = 800;
/** Each takes up to 25 queries, of the Paid plan's 1,000. */
const MOST_DATABASES_PER_FIRING = 16;
/** Small at first, to make progress within 10 ms of CPU, and then larger, to stay within 50 queries. */
const BATCH = { first: 5, largest: 160 };
const VISIT_TIMEOUT_MS = 60_000;

const LAST_FIRING = "SELECT swept_at AS sweptAt FROM workflow_workers WHERE worker = ?";
const BEGIN_FIRING = "UPDATE workflow_workers SET swept_at = ? WHERE worker = ? AND swept_at IS ? RETURNING worker";

/** How many runs this firing may visit here: its share of the day's for the time since the last. None if that was just now. */
async function beginFiring(tables: Tables, firedAt: number, databases: number): Promise<number> {
  const [[last] = []] = await tables.transact<{ sweptAt: number | null }>([LAST_FIRING, tables.worker]);
  const sweptAt = last?.sweptAt ?? null;
  const gapMs = sweptAt === null ? USUAL_GAP_MS : Math.abs(firedAt - sweptAt);
  if (gapMs < LEAST_GAP_MS) return 0;
  const [won = []] = await tables.transact([BEGIN_FIRING, firedAt, tables.worker, sweptAt]);
  const share = Math.ceil((countSetting("WORKFLOW_SWEEP_VISITS") * gapMs) / DAY_MS / databases);
  const most = Math.floor(MOST_VISITS_PER_FIRING / Math.min(databases, MOST_DATABASES_PER_FIRING));
  return won.length === 0 ? 0 : Math.min(share, most);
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

interface Firing {
  firedAt: number;
  databases: Databases;
}

async function sweepTables(tables: Tables, { firedAt, databases }: Firing): Promise<void> {
  let allowance = await beginFiring(tables, firedAt, databases.length);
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
    await joinTwins(databases, tables.shard, stretch.runs);
    await visitStretch(tables, cursor, stretch);
  }
  await adoptNext(tables);
}

/** It begins anywhere, so that a firing which the platform cuts short does not always miss the same databases. */
export async function sweep(firedAt: number): Promise<void> {
  const databases = indexBindings();
  const start = new DataView(realRandomBytes(4).buffer).getUint32(0);
  const failures: unknown[] = [];
  for (let turn = 0; turn < Math.min(databases.length, MOST_DATABASES_PER_FIRING); turn++) {
    const shard = ((start + turn) % databases.length) + 1;
    await withShard(databases, shard, (tables) => sweepTables(tables, { firedAt, databases })).catch((error) =>
      failures.push(error),
    );
  }
  if (failures.length > 0) throw failures[0];
}
