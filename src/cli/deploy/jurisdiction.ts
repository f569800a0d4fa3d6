import type { HealthJson } from "../../http/replies.ts";
import { type Api, ApiError, gather } from "../api.ts";
import type { Target } from "./target.ts";

const VARIABLE = "WORKFLOW_JURISDICTION";

const normal = (value: unknown): string =>
  String(value ?? "")
    .trim()
    .toLowerCase();

/** A release from before jurisdictions may have no such route. */
async function liveJurisdiction(api: Api): Promise<string> {
  const health = await api.get<HealthJson>("/health", "indexes").catch((error) => {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  });
  return normal(health?.jurisdiction);
}

/** A Worker that refuses its own jurisdiction has no runs in it, and this deploy may be the one that mends it. */
async function hasRunsWhereItIs(api: Api): Promise<boolean> {
  try {
    return (await gather(api.list("/runs", {}, 1))).length > 0;
  } catch (error) {
    if (error instanceof ApiError && error.code === "jurisdiction") return false;
    throw error;
  }
}

/** The new build would refuse the change too, but only once it was live. */
export async function requireSameJurisdiction(
  api: Api,
  { config, flags }: Pick<Target, "config" | "flags">,
): Promise<void> {
  const flag = flags.all("var").findLast((pair) => pair.startsWith(`${VARIABLE}:`));
  const wanted = normal(flag?.slice(VARIABLE.length + 1) ?? config.vars[VARIABLE]);
  const live = await liveJurisdiction(api);
  if (live === wanted || !(await hasRunsWhereItIs(api))) return;
  const fix = live ? `Set ${VARIABLE} to "${live}" under vars` : `Remove ${VARIABLE} from vars`;
  throw new Error(
    `Nothing was deployed, since the live Worker's runs could not be found after a change of jurisdiction, from ` +
      `${live || "none"} to ${wanted || "none"}. ${fix}. To move, deploy a Worker of another name, or first delete every run.`,
  );
}
