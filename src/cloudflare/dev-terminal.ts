// Under a dev server, a failure is also printed in full. Deployed, the logs hold none of a run's data.
import { isError } from "../codec/errors.ts";
import { escapeText } from "../codec/escape-text.ts";
import { shortName } from "../codec/names.ts";
import { decode, type Encoded, encodeThrown, safeMessageOf } from "../codec/value.ts";
import { KEY_VARIABLE } from "../encryption/keyring.ts";
import type { Notice } from "../engine/ports.ts";
import type { Header } from "../journal/entries.ts";
import { report } from "../stacks/report.ts";
import { setting } from "./bindings.ts";
import { isUnderDevServer } from "./stacks.ts";

/** A line of a message can begin with "at" too, so a frame is known by its position. */
const FRAME = /^\s+at .*\.\w+:\d+(:\d+)?\)?$/;

/** The heading, and a way to get the error as it is stored: with the source's lines, and with no credentials. */
function failureIn(run: string, notice: Notice): [string, () => Encoded] | undefined {
  if (notice.event === "run_ended") {
    const { ending, value } = notice;
    return ending.status === "failed" && value !== undefined ? [`${run} failed.`, () => value] : undefined;
  }
  if (notice.event === "module_shared") return [`${notice.file} threw in ${run}.`, () => encodeThrown(notice.error)];
  if (notice.event !== "attempt_failed") return undefined;
  const next = notice.retryAt === undefined ? "It will not be retried" : "It will be retried";
  const heading = `Attempt ${notice.attempt} of the step ${shortName(notice.stepName)} failed in ${run}. ${next}.`;
  return [heading, () => encodeThrown(notice.error)];
}

function linesOf(error: Encoded): string[] {
  try {
    return report(decode(error), { isError, show: safeMessageOf });
  } catch {
    return ["Its error cannot be shown here. See the dashboard, or `perdure inspect`."];
  }
}

/** Gives nothing unless the notice is of a failure, and this is the developer's own machine. */
export function readableFailure({ runId, workflow }: Header, notice: Notice): string | undefined {
  const failure = failureIn(`${shortName(workflow)} (${runId})`, notice);
  if (!failure || !isUnderDevServer()) return undefined;
  const [heading, error] = failure;
  // A dev server stores what is logged, so with a key the messages are left out.
  const lines = linesOf(error()).filter((line) => !setting(KEY_VARIABLE) || FRAME.test(line));
  return [heading, ...lines].map(escapeText).join("\n");
}
