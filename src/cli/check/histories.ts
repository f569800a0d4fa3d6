// Where `perdure check` gets its histories: from files, or from a Worker.
import { mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import type { RunJson } from "../../http/replies.ts";
import { isRunId } from "../../journal/ids.ts";
import { type Api, ApiError, gather } from "../api.ts";
import { readText } from "../input.ts";

const FETCHES_AT_ONCE = 8;

export interface RunHistory {
  runId: string;
  workflowName: string;
  /** Class-style code may do I/O of its own, so it is not replayed. */
  isReplayed: boolean;
  file?: string;
  /** The history as JSON. */
  text: string;
}

interface Shape {
  entries?: { header?: { runId?: string; workflow?: string; style?: string } }[];
}

function identify(history: Shape | undefined, source: string): RunHistory {
  const { runId, workflow, style } = history?.entries?.[0]?.header ?? {};
  if (!isRunId(runId) || typeof workflow !== "string") {
    throw new Error(`${source} is not a run's history. Write one with \`perdure check --save <folder>\`.`);
  }
  return { runId, workflowName: workflow, isReplayed: style !== "classes", text: JSON.stringify(history) };
}

function readHistory(file: string): RunHistory {
  try {
    return { ...identify(JSON.parse(readText(file)), file), file };
  } catch (error) {
    throw error instanceof SyntaxError ? new Error(`${file} is not JSON: ${error.message}`) : error;
  }
}

function filesAt(source: string): string[] {
  if (!statSync(source, { throwIfNoEntry: false })?.isDirectory()) return [source];
  const names = readdirSync(source, { recursive: true, encoding: "utf8" }).filter((name) => /\.json$/i.test(name));
  // Passing on nothing would hide a wrong path for ever.
  if (names.length === 0) throw new Error(`There are no histories (.json files) in ${source}.`);
  return names.sort().map((name) => path.join(source, name));
}

async function fetchHistory(api: Api, runId: string, folder: string | undefined): Promise<RunHistory> {
  const history = identify(await api.get<Shape>(`/runs/${runId}/history`, "entries"), runId);
  if (folder !== undefined) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(path.join(folder, `${history.runId}.json`), `${history.text}\n`);
  }
  return history;
}

async function* unfinished(api: Api, folder: string | undefined): AsyncGenerator<RunHistory> {
  const runs = await gather(api.list<RunJson>("/runs", { status: "pending,running" }));
  const unlessDeleted = (error: unknown): undefined => {
    if (!(error instanceof ApiError && error.status === 404 && error.code === "run_not_found")) throw error;
  };
  for (let at = 0; at < runs.length; at += FETCHES_AT_ONCE) {
    const batch = runs.slice(at, at + FETCHES_AT_ONCE);
    const histories = await Promise.all(
      batch.map(({ runId }) => fetchHistory(api, runId, folder).catch(unlessDeleted)),
    );
    yield* histories.filter((history) => history !== undefined);
  }
}

/** One at a time, since together they may not fit in memory. Without sources, those of every unfinished run. */
export async function* historiesOf(sources: string[], connect: () => Api, saveIn?: string): AsyncGenerator<RunHistory> {
  if (sources.length === 0) yield* unfinished(connect(), saveIn);
  for (const source of sources) {
    if (isRunId(source)) yield await fetchHistory(connect(), source, saveIn);
    else for (const file of filesAt(source)) yield readHistory(file);
  }
}
