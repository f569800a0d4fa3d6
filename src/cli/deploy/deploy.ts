// `perdure deploy`: fetch the versions in use, build with them, try the build, and hand it to wrangler.
import type { Archive } from "../../compiler/versions/archive.ts";
import type { Api } from "../api.ts";
import { describeStall } from "../check/check.ts";
import { Replayer } from "../check/replayer.ts";
import type { ConnectionFlags } from "../connection.ts";
import { EXIT, note, plural, print } from "../terminal.ts";
import { describeSelection } from "../versions/describe.ts";
import { digestOfFile } from "../versions/handover.ts";
import { readVersions } from "../versions/live.ts";
import { isCurrent, type Selection, selectVersions } from "../versions/selection.ts";
import { type Built, buildForDeploy } from "./build.ts";
import { requireSameJurisdiction } from "./jurisdiction.ts";
import { findLiveWorker, stopped, WITHOUT_KEEPING } from "./live-worker.ts";
import { type Rehearsal, rehearse } from "./rehearsal.ts";
import { resolveTarget, type Target } from "./target.ts";
import { runWrangler } from "./wrangler.ts";

const MOST_ATTEMPTS = 3;
const CODE_GENERATION_REFUSED = /code generation from strings/i;
const NOTHING: Archive = { versions: [], pieces: {} };

interface Flags extends ConnectionFlags {
  keep: boolean;
  check: boolean;
  allowStalls?: boolean;
}

type Live = Selection & { api: Api };

interface Tried {
  built: Built;
  /** The digest of the output as it was tried. */
  checked: string | undefined;
  stalls: number;
}

const stop = (error: Error): never => {
  throw stopped([error.message]);
};

const unchecked = ({ message }: Error): never => {
  throw new Error(`${message}\nNothing was deployed. If the build cannot be tried on this machine, add --no-check.`);
};

async function survey(target: Target, flags: Flags): Promise<Live | undefined> {
  if (!flags.keep) {
    await print("Keeping no versions. Unfinished runs will move to the new code, or stall.");
    return undefined;
  }
  const api = await findLiveWorker(target, flags);
  if (!api) {
    await print("There is no live Worker, so there is nothing to keep.");
    return undefined;
  }
  await requireSameJurisdiction(api, target);
  const selection = await selectVersions(api).catch(stop);
  await print(describeSelection(api.connection.base, selection).join("\n"));
  return { ...selection, api };
}

function requireCarried({ kept }: Live, isCarried: (version: string) => boolean): void {
  const lost = kept.map(({ version }) => version).filter((version) => !isCarried(version));
  if (lost.length === 0) return;
  throw new Error(
    `Nothing was deployed, since the build left out ${plural(lost.length, "version")}: ${lost.join(", ")}. ` +
      "It must run `perdure build` or Perdure's plugin, with this command's environment variables and no cached result.\n" +
      WITHOUT_KEEPING,
  );
}

/** The versions that failed to load only because they did so after the Worker had started. */
async function findEager({ kept, archive }: Live, replayer: Replayer): Promise<string[]> {
  const eager: string[] = [];
  for (const { version } of kept.filter((each) => !archive.eager?.includes(each.version))) {
    if (CODE_GENERATION_REFUSED.test((await replayer.load(version)) ?? "")) eager.push(version);
  }
  return eager;
}

async function tryBuild(
  target: Target,
  live: Live,
  built: Built,
): Promise<{ rehearsal?: Rehearsal; eager?: string[] }> {
  const replayer = new Replayer();
  try {
    await replayer.start(target.file, target.env, async () => built.output).catch(unchecked);
    const carried = await replayer.versions().catch(unchecked);
    requireCarried(live, (version) => carried.includes(version));
    const eager = await findEager(live, replayer).catch(unchecked);
    if (eager.length > 0) return { eager };
    if (live.list?.unversionedRuns === null) return {};
    return { rehearsal: await rehearse(live.api, live.list, carried, replayer).catch(unchecked) };
  } finally {
    await replayer.stop();
  }
}

/** Says what the build would do to the live runs, and gives how many it would stall. */
async function countStalls(rehearsal: Rehearsal | undefined): Promise<number> {
  if (!rehearsal) {
    await print("The index did not answer, so no run was checked.");
    return 0;
  }
  const { checked, stalls, stillStalled } = rehearsal;
  if (stillStalled.length > 0)
    await print(["Stalled already, and not mended:", ...stillStalled.map(describeStall)].join("\n"));
  if (stalls.length > 0) await print(["Would stall:", ...stalls.map(describeStall)].join("\n"));
  await print(`Replayed ${plural(checked, "run")}: ${stalls.length || "none"} would stall.`);
  return stalls.length;
}

async function buildAndTry(target: Target, live: Live | undefined, flags: Flags): Promise<Tried> {
  const built = buildForDeploy(target, live?.archive ?? NOTHING);
  const checked = digestOfFile(built.output);
  if (live && !flags.check) requireCarried(live, () => built.tookArchive);
  if (!live || !flags.check) return { built, checked, stalls: 0 };
  const { rehearsal, eager } = await tryBuild(target, live, built);
  if (!eager) return { built, checked, stalls: await countStalls(rehearsal) };
  await print(`Building again, to load ${eager.join(" and ")} at startup. Only then may code be made from strings.`);
  const archive = { ...live.archive, eager: [...(live.archive.eager ?? []), ...eager] };
  return buildAndTry(target, { ...live, archive }, flags);
}

async function isUnchanged(target: Target, live: Live | undefined, flags: Flags): Promise<boolean> {
  if (!flags.keep || target.flags.isDryRun) return true;
  if (!live) return (await findLiveWorker(target, flags)) === undefined;
  return isCurrent(live, await readVersions(live.api).catch(stop));
}

async function upload(
  { root }: Target,
  { output, args, cwd, variables }: Built,
  checked: string | undefined,
): Promise<number> {
  if (digestOfFile(output) !== checked) {
    throw new Error(
      "Nothing was deployed, since something else has rewritten the build. Stop any dev server, and deploy again.",
    );
  }
  return runWrangler(root, ["deploy", ...args], cwd, variables);
}

export async function deploy(args: string[], flags: Flags): Promise<void> {
  const target = resolveTarget(args);
  for (let attempt = 1; attempt <= MOST_ATTEMPTS; attempt++) {
    if (attempt > 1) note("The live Worker's versions have changed meanwhile, as by another deploy. Starting again.");
    const live = await survey(target, flags);
    const { built, checked, stalls } = await buildAndTry(target, live, flags);
    if (!(await isUnchanged(target, live, flags))) continue;
    if (stalls > 0 && !flags.allowStalls) {
      note("Nothing was deployed. Put the change behind patched(), let these runs end, or add --allow-stalls.");
      process.exitCode = EXIT.badOutcome;
    } else {
      process.exitCode = await upload(target, built, checked);
    }
    return;
  }
  throw new Error(
    `Nothing was deployed, since other deploys got there first ${MOST_ATTEMPTS} times. Let them end, and deploy again.`,
  );
}
