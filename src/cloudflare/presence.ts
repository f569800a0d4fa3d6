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

/** An id that comes from a key is the same in every Worker, so the time of creation has to fit too. */
async function hasRun(runId: string, fits: (createdAt: number) => boolean): Promise<boolean> {
  try {
    return fits((await callRun(runId, "describe", {})).createdAt);
  } catch (error) {
    if (WorkflowRunNotFoundError.is(error)) return false;
    // An object that fails while an empty one answers has a run in it, such as one in a newer format.
    await pingObject();
    return true;
  }
}

export const isOwnRun = ({ runId, createdAt }: RunKey): Promise<boolean> => hasRun(runId, (at) => at === createdAt);

export const isOwnClaim = ({ runId, claim }: Claim): Promise<boolean> => hasRun(runId, (at) => idBaseAt(at) < claim);

export async function standsHere(token: string, { runId, claim }: Claim): Promise<boolean> {
  return (await callRun(runId, "holds", { token, claim })).stands;
}

/** Splits rows into this Worker's and the rest. */
export async function sortByOwner<Row extends RunKey>(rows: Row[]): Promise<{ own: Row[]; others: Row[] }> {
  const verdicts = await Promise.all(rows.map(isOwnRun));
  return { own: rows.filter((_, at) => verdicts[at]), others: rows.filter((_, at) => !verdicts[at]) };
}
