// A name leads to another object in each jurisdiction, so after a change no run could be found, and a key could start a
// second one. The index remembers where a Worker's runs are, and a change is refused while it has any.
import { WorkflowWorldError } from "../codec/errors.ts";
import { indexBindings, jurisdiction } from "./bindings.ts";
import { forTablesOf, migrate, send, unlessSchemaMissing } from "./d1-schema.ts";
import { guestId } from "./d1-tenancy.ts";

const RECORDED = "SELECT jurisdiction FROM workflow_jurisdictions WHERE worker = ?";
const ANY_RUN = "SELECT 1 FROM workflow_runs WHERE ifnull(worker, ?1) = ?1 LIMIT 1";
const RECORD = "INSERT OR REPLACE INTO workflow_jurisdictions VALUES (?, ?)";

interface Verdict {
  jurisdiction: string | undefined;
  refusal?: Error;
}

let verdict: Verdict | undefined;

const named = (place: string | undefined): string => (place ? `the jurisdiction "${place}"` : "no jurisdiction");

function refusalOf(recorded: string | undefined, wanted: string | undefined): Error {
  const fix = recorded ? `Set WORKFLOW_JURISDICTION to "${recorded}" again` : "Unset WORKFLOW_JURISDICTION again";
  return new WorkflowWorldError(
    `This Worker has runs in ${named(recorded)}, which it could not find with ${named(wanted)}. Nothing is lost. ` +
      `${fix}. To move, deploy a Worker of another name, or first delete every run.`,
    { status: 503, code: "jurisdiction" },
  );
}

/** What this isolate has found out already. */
export const knownVerdict = (): Verdict | undefined => (verdict?.jurisdiction === jurisdiction() ? verdict : undefined);

async function hasRuns(database: D1Database, worker: string): Promise<boolean> {
  await migrate(database);
  const [[run] = []] = await send(database, [forTablesOf(await guestId(database, worker), ANY_RUN), worker]);
  return run !== undefined;
}

/** The first database speaks for the `others` too. */
async function judge([database, ...others]: [D1Database, ...D1Database[]], worker: string): Promise<Error | undefined> {
  const wanted = jurisdiction();
  const [[row] = []] = await send<{ jurisdiction: string | null }>(database, [RECORDED, worker]).catch(
    unlessSchemaMissing,
  );
  const recorded = row?.jurisdiction ?? undefined;
  if (recorded === wanted) return undefined;
  for (const each of [database, ...others]) if (await hasRuns(each, worker)) return refusalOf(recorded, wanted);
  await send(database, [RECORD, worker, wanted ?? null]);
  return undefined;
}

export async function checkJurisdiction(database: D1Database, worker: string, shard: number): Promise<void> {
  const others = shard === 1 ? indexBindings().slice(1) : [];
  const refusal = knownVerdict()?.refusal ?? (await judge([database, ...others], worker));
  if (!knownVerdict()?.refusal && (refusal || shard === 1)) verdict = { jurisdiction: jurisdiction(), refusal };
  if (refusal) throw refusal;
}
