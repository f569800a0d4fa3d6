import { isError, messageOf } from "../codec/errors.ts";
import { LIMITS } from "../codec/limits.ts";
import type { Notice } from "../engine/ports.ts";
import type { Header } from "../journal/entries.ts";
import { setting } from "./bindings.ts";
import { readableFailure } from "./dev-terminal.ts";

const LEVELS = ["info", "warn", "error", "off"] as const;

type Line = [level: "info" | "warn" | "error", message: string, fields?: object];

/** An error's message can quote a payload, so only its name is logged. The run's own log has the rest. */
const nameOf = (error: unknown): string => (isError(error) ? error.name : typeof error);

function lineOf(notice: Notice): Line {
  switch (notice.event) {
    case "run_started":
      return ["info", "Run started"];
    case "run_ended": {
      const { status, errorCode } = notice.ending;
      return [status === "failed" ? "error" : "info", `Run ${status}`, { status, errorCode }];
    }
    case "run_stalled":
      // A reason can quote a token, which is as good as a password.
      return [
        "error",
        "Run stalled",
        { reason: notice.reason.replace(/the token "(?:[^"\\]|\\.)*"/g, "a custom token") },
      ];
    case "queue_deadlocked":
      return [
        "error",
        "The run waits for a place, and every place is held by something that waits for this run or another in the " +
          "line. Raise the limit, give the child another key, or cancel one of them",
        { queue: notice.queue },
      ];
    case "attempt_failed": {
      const { stepId, stepName, attempt, error, retryAt } = notice;
      const retry = retryAt === undefined ? undefined : new Date(retryAt).toISOString();
      return ["warn", "Attempt failed", { stepId, stepName, attempt, errorName: nameOf(error), retryAt: retry }];
    }
    case "attempt_slow": {
      const { stepId, stepName, attempt, runningMs } = notice;
      return [
        "warn",
        `An attempt has run for ${Math.round(runningMs / 60_000)} minutes, and keeps its run awake and billed. ` +
          "Give the step a timeout, or wait with sleep() or a hook",
        { stepId, stepName, attempt, runningMs },
      ];
    }
    case "steps_dropped":
      return [
        "warn",
        "The workflow returned before these steps could start. Await them",
        { stepNames: notice.stepNames.slice(0, 20) },
      ];
    case "log_growing":
      return [
        "warn",
        `The run's log has ${LIMITS.logOperationsWarning} of at most ${LIMITS.logOperations} operations. Use continueAsNew.`,
      ];
    case "payload_after_race":
      return [
        "warn",
        "A hook's payload went to an async function that seems to have lost a race, so the next wait will not get it. " +
          "Put the hook itself in the race, or race the same promise each time",
      ];
    case "random_pool":
      return [
        "warn",
        "Shared code filled a pool of random bytes for a workflow, so what it draws can differ on replay. " +
          "Call it in a step, or put `// @perdure-per-run` above its import",
      ];
    case "io_in_workflow":
      return [
        "warn",
        `${notice.file} uses ${notice.api} in workflow code, which is replayed. Move that to a "use step" function`,
        { file: notice.file },
      ];
    case "module_shared":
      return [
        "warn",
        `${notice.file} threw as it was loaded for workflow code, so runs share the app's instance and its state. ` +
          "Put `// @perdure-shared` above the declaration or import that can only be evaluated once",
        { file: notice.file, errorName: nameOf(notice.error) },
      ];
    case "errand_failed":
      return [
        "warn",
        "A call on the index or another run failed, and will be made again",
        { errand: notice.errand, error: messageOf(notice.error) },
      ];
  }
}

/** One line of JSON, whose fields Workers Logs can filter by. */
export function logNotice(header: Header, notice: Notice): void {
  const { runId, workflow } = header;
  const [level, message, fields] = lineOf(notice);
  const least = LEVELS.indexOf(setting("WORKFLOW_LOG_LEVEL")?.toLowerCase() as (typeof LEVELS)[number]);
  if (LEVELS.indexOf(level) < least) return;
  console[level](JSON.stringify({ message, event: notice.event, runId, workflowName: workflow, ...fields }));
  const readable = level === "info" ? undefined : readableFailure(header, notice);
  if (readable) console[level](readable);
}
