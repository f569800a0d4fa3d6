// Whether something in the index is this Worker's. Only its own objects can say, and every build answers these calls.
import { callRun } from "../client/transport.ts";
import { WorkflowRunNotFoundError } from "../codec/errors.ts";
import type { Claim } from "../engine/ports.ts";
import { idBaseAt } from "../journal/ids.ts";
import { runsBinding } from "./bindings.ts";

/** The id of no run. */
const VACANT = `wrun_${"Z".repeat(26)}`;
const ID_DIGITS = 16;

export interface RunKey {
  runId: string;
  createdAt: number;
}

/** An object's id depends on its namespace, so this differs between Workers just when their runs do. */
export const workerId = (): string => runsBinding().idFromName(VACANT).toString().slice(-ID_DIGITS);

/** A call that any object answers, and that stores nothing. */
export async function pingObject(): Promise<void> {
  await callRun(VACANT, "holds", { token: "", claim: 0 });
}

/** An object that fails while an empty one answers probably has a run in it, such as one in a newer format. */
type Owner = "own" | "others" | "unsure";

/** An id that comes from a key is the same in every Worker, so the time of creation has to fit too. */
async function ownerOf(runId: string, fits: (createdAt: number) => boolean): Promise<Owner> {
  try {
    return fits((await callRun(runId, "describe", {})).createdAt) ? "own" : "others";
  } catch (error) {
    if (WorkflowRunNotFoundError.is(error)) return "others";
    await pingObject();
    return "unsure";
  }
}

export async function isOwnClaim({ runId, claim }: Claim): Promise<boolean> {
  return (await ownerOf(runId, (createdAt) => idBaseAt(createdAt) < claim)) === "own";
}

export async function standsHere(token: string, { runId, claim }: Claim): Promise<boolean> {
  return (await callRun(runId, "holds", { token, claim })).stands;
}

export async function sortByOwner<Row extends RunKey>(rows: Row[]): Promise<Record<Owner, Row[]>> {
  const owners = await Promise.all(rows.map((row) => ownerOf(row.runId, (createdAt) => createdAt === row.createdAt)));
  const of = (owner: Owner): Row[] => rows.filter((_, at) => owners[at] === owner);
  return { own: of("own"), others: of("others"), unsure: of("unsure") };
}

/** Gives the runs that are here, and have durably undertaken to report to that database and to clear the first. */
export async function relist<Row extends RunKey>(runs: Row[], shard: number): Promise<Row[]> {
  const answers = await Promise.all(
    runs.map(({ runId, createdAt }) => callRun(runId, "relist", { createdAt, shard }).catch(() => false)),
  );
  return runs.filter((_, at) => answers[at]);
}
