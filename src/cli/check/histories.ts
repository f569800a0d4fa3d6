// Where `perdure check` gets its histories: from files, or from a Worker.
import { mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { readText } from "../../compiler/text-file.ts";
import type { RunJson } from "../../http/replies.ts";
import { isRunId } from "../../journal/ids.ts";
import { type Api, inBatches, unfinishedRuns, unlessDeleted } from "../api.ts";

export interface RunHistory {
  runId: string;
  workflowName: string;
  /** Class-style code may do I/O of its own, so it is not replayed. */
  isReplayed: boolean;
  file?: string;
  /** Credentials in its headers are masked. */
  isMasked: boolean;
  /** The history as JSON. */
  text: string;
}

export interface Saving {
  /** The folder to write histories to. */
  save?: string;
  keepCredentials?: boolean;
}

interface Shape {
  masked?: boolean;
  entries?: { header?: { runId?: string; workflow?: string; style?: string } }[];
}

function identify(history: Shape | undefined, source: string): RunHistory {
  const { runId, workflow, style } = history?.entries?.[0]?.header ?? {};
  if (!isRunId(runId) || typeof workflow !== "string") {
    throw new Error(`${source} is not a run's history. Write one with \`perdure check --save <folder>\`.`);
  }
  const isMasked = history?.masked === true;
  return { runId, workflowName: workflow, isReplayed: style !== "classes", isMasked, text: JSON.stringify(history) };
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

/** The replay gets what the run's code got. A file, which people read and commit, gets no credentials unless asked. */
async function fetchHistory(api: Api, runId: string, { save, keepCredentials }: Saving): Promise<RunHistory> {
  const read = async (credentials: boolean): Promise<RunHistory> =>
    identify(await api.get<Shape>(`/runs/${runId}/history`, "entries", { credentials }), runId);
  const history = await read(true);
  if (save !== undefined) {
    const { text } = keepCredentials ? history : await read(false);
    mkdirSync(save, { recursive: true });
    writeFileSync(path.join(save, `${history.runId}.json`), `${text}\n`);
  }
  return history;
}

/** By default, passes over the runs that have been deleted since they were listed. */
export async function* fetchHistories(
  api: Api,
  runs: RunJson[],
  saving: Saving = {},
  onRefusal: (error: unknown, runId: string) => undefined = unlessDeleted,
): AsyncGenerator<RunHistory> {
  const histories = inBatches(runs, ({ runId }) =>
    fetchHistory(api, runId, saving).catch((error) => onRefusal(error, runId)),
  );
  for await (const history of histories) if (history) yield history;
}

/** One at a time, since together they may not fit in memory. Without sources, those of every unfinished run. */
export async function* historiesOf(sources: string[], connect: () => Api, saving: Saving): AsyncGenerator<RunHistory> {
  if (sources.length === 0) {
    const api = connect();
    yield* fetchHistories(api, await unfinishedRuns(api), saving);
  }
  for (const source of sources) {
    if (isRunId(source)) yield await fetchHistory(connect(), source, saving);
    else for (const file of filesAt(source)) yield readHistory(file);
  }
}
