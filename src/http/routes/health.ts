// What `perdure doctor` asks of a Worker.
import * as z from "zod/mini";
import { replyTimeoutMs } from "../../client/hooks.ts";
import { retentionMs } from "../../client/start.ts";
import { messageOf } from "../../codec/errors.ts";
import { KEY_VARIABLE, parseSecrets } from "../../encryption/keyring.ts";
import { countSettingProblems } from "../../scope/count-settings.ts";
import { realNow } from "../../scope/natives.ts";
import { engineNow, platform } from "../../scope/platform.ts";
import { withinTime } from "../../scope/time-limit.ts";
import { startProbe } from "../probe.ts";
import { type HealthJson, healthReply, runIdReply } from "../replies.ts";
import { route } from "../route.ts";

const INDEX_TIMEOUT_MS = 20_000;

type Trial = HealthJson["objects"];

/** These calls carry no run's data, so the reason for a failure can be quoted. */
async function attempt<Facts>(work: () => Promise<Facts>): Promise<Trial & { facts?: Facts }> {
  const startedAt = realNow();
  try {
    const facts = await work();
    return { ms: realNow() - startedAt, facts };
  } catch (error) {
    const isUnbound = (error as { code?: unknown } | null)?.code === "missing_binding";
    return { ms: realNow() - startedAt, error: messageOf(error), isUnbound };
  }
}

async function settingProblems(): Promise<string[]> {
  const checks = [() => retentionMs(undefined), replyTimeoutMs, () => parseSecrets(platform().setting(KEY_VARIABLE))];
  const trials = await Promise.all(checks.map((check) => attempt(async () => void check())));
  return [...trials.flatMap(({ error }) => error ?? []), ...countSettingProblems()];
}

const getHealth = route({
  name: "getHealth",
  summary: "Try the bindings, and read the state of the index and the sweep",
  method: "GET",
  path: "/health",
  reply: healthReply,
  async handle() {
    const { inspector } = platform();
    if (!inspector) throw new Error("This platform cannot be inspected.");
    const objects = await attempt(inspector.pingObject);
    const examine = async (name: string) => ({
      name,
      ...(await attempt(() => withinTime(inspector.readIndex(name), INDEX_TIMEOUT_MS, name))),
    });
    const indexes = await Promise.all((await inspector.indexNames()).map(examine));
    return {
      now: engineNow(),
      objects,
      indexes,
      settingsError: (await settingProblems()).join(" ") || undefined,
      jurisdiction: platform().setting("WORKFLOW_JURISDICTION"),
    };
  },
});

const postProbe = route({
  name: "startProbe",
  summary: "Start a run of a built-in workflow, which takes a step, sleeps and waits on the hook `token`",
  method: "POST",
  path: "/probes",
  status: 201,
  reply: z.object({ ...runIdReply.shape, token: z.string() }),
  handle: startProbe,
});

export const healthRoutes = [getHealth, postProbe];
