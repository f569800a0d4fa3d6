// Counts the runs in one database: from saved tallies where there are any, and run by run in the spans between them.
import { WorkflowWorldError } from "../codec/errors.ts";
import type { RunFilter } from "../journal/filter.ts";
import { realNow } from "../scope/natives.ts";
import { engineNow } from "../scope/platform.ts";
import {
  BLOCKS_PER_QUERY,
  type Block,
  cutBlocks,
  fillBlocks,
  IS_SET_UP,
  pathOf,
  readBlocks,
  type Span,
  setUp,
} from "./d1-blocks.ts";
import { allOf } from "./d1-filter.ts";
import { isWriteRefused } from "./d1-room.ts";
import { addTallies, countedFilter, selectCounted, selectTally, type Tally, widthFor } from "./d1-tally.ts";
import type { Tables } from "./database.ts";

/** No more runs than this are simply counted. */
const FEW_RUNS = 500;
export const MOST_BUCKETS = 100;
const SLOTS_PER_BLOCK = 32;

export interface Census {
  /** The times that the series should span. */
  shown: Span;
  /** Its slots are the buckets of that series. */
  tally: Tally;
}

interface Outlook {
  /** How many runs would have to be read, up to one more than a few. */
  size: number;
  oldest: number | null;
  isSetUp: 0 | 1;
}

interface Plan {
  filter: RunFilter;
  span: Span;
  oldest: number;
  bucketMs: number;
  deadline: number;
}

async function lookAhead(tables: Tables, filter: RunFilter): Promise<Outlook> {
  const { from, range } = selectCounted(filter);
  const [conditions, ...bindings] = allOf(range);
  const sql = `SELECT (SELECT count(*) FROM (SELECT 1 FROM ${from} WHERE ${conditions} LIMIT ${FEW_RUNS + 1})) AS size,
    (SELECT min(created_at) FROM workflow_runs) AS oldest, ${IS_SET_UP} AS isSetUp`;
  const [[outlook] = []] = await tables.transact<Outlook>([sql, ...bindings]);
  return outlook as Outlook;
}

function checkTime(deadline: number): void {
  if (realNow() < deadline) return;
  const message = "The runs are still being counted for the first time. Ask again, and the count goes on from here.";
  throw new WorkflowWorldError(message, { status: 503, code: "unavailable" });
}

/** A database that is full, or has had its day's writes, is counted without saving anything. */
const unlessRefused = (error: unknown): undefined => {
  if (!isWriteRefused(error)) throw error;
};

async function talliedBlocks(tables: Tables, { filter, span, oldest, bucketMs, deadline }: Plan): Promise<Block[]> {
  while (await cutBlocks(tables).catch(unlessRefused)) checkTime(deadline);
  const path = await pathOf(filter);
  const blocks = (await readBlocks(tables, path, span))
    .map((block) => {
      const slotMs = block.tally?.slotMs ?? widthFor(block.until - Math.max(block.since, oldest), SLOTS_PER_BLOCK);
      return { ...block, slotMs };
    })
    .filter(({ slotMs }) => slotMs <= bucketMs);
  const wiped = blocks.filter(({ tally }) => !tally);
  const filled: Block[] = [];
  for (let at = 0; at < wiped.length; at += BLOCKS_PER_QUERY) {
    if (at > 0) checkTime(deadline);
    const next = await fillBlocks(tables, { filter, path }, wiped.slice(at, at + BLOCKS_PER_QUERY)).catch(
      unlessRefused,
    );
    if (!next) break;
    filled.push(...next);
  }
  return [...blocks, ...filled].filter(({ tally }) => tally).sort((a, b) => a.since - b.since);
}

function gapsBetween(blocks: Span[], span: Span): Span[] {
  return [...blocks, { since: span.until }]
    .map(({ since: until }, at) => ({ since: blocks[at - 1]?.until ?? span.since, until }))
    .filter(({ since, until }) => since < until);
}

/** After `deadline` it begins no more long work, and throws. */
export async function takeCensus(tables: Tables, asked: RunFilter, deadline: number): Promise<Census> {
  const filter = countedFilter(asked);
  const { createdAfter, createdBefore = Number.MAX_SAFE_INTEGER } = filter;
  const { size, oldest, isSetUp } = await lookAhead(tables, filter);
  const now = Math.floor(engineNow());
  const span = { since: Math.max(createdAfter ?? 0, 0), until: createdBefore };
  const shown = { since: Math.max(createdAfter ?? oldest ?? now, 0), until: Math.min(createdBefore, now + 1) };
  const bucketMs = widthFor(shown.until - shown.since, MOST_BUCKETS);
  const isSaving = size > FEW_RUNS && (isSetUp === 1 || (await setUp(tables).then(() => true, unlessRefused)));
  const blocks = isSaving ? await talliedBlocks(tables, { filter, span, oldest: oldest ?? 0, bucketMs, deadline }) : [];
  const counts = gapsBetween(blocks, span).map(({ since, until }) =>
    selectTally({ ...filter, createdAfter: since, createdBefore: until }, bucketMs),
  );
  const rows = size > 0 && counts.length > 0 ? (await tables.transact<{ tally: string }>(...counts)).flat() : [];
  const tallies = [...blocks.flatMap(({ tally }) => tally ?? []), ...rows.map(({ tally }) => JSON.parse(tally))];
  return { shown, tally: addTallies(tallies, bucketMs) };
}
