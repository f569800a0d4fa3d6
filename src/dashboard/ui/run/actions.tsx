// Everything that can be done to a run. What cannot be undone asks first.
import { createContext, type VNode } from "preact";
import { useContext, useState } from "preact/hooks";
import { post, type RunJson, request, runPath, type VersionJson } from "../api.ts";
import { Field, type Question } from "../kit/dialog.tsx";
import { parseJson } from "../kit/json-text.ts";
import { navigate } from "../kit/navigation.tsx";
import { Button } from "../kit/parts.tsx";
import { RetryOptions, retryOptionsIn } from "../runs/retry-options.tsx";
import type { Span } from "./history.ts";
import { RerunDialog } from "./rerun.tsx";

export interface Controls {
  run: RunJson;
  /** Those in the bundle, once they have been read. */
  versions: VersionJson[] | undefined;
  ask(question: Question): void;
  /** Posts to one of the run's routes at once. */
  act(verb: string): void;
}

export const ControlsContext = createContext(undefined as unknown as Controls);

/** The code of such a run is in another process, so it cannot be paused, restarted or upgraded from here. */
const isElsewhere = ({ style }: RunJson): boolean => style === "world";

const cancel = ({ runId, style }: RunJson): Question => ({
  title: "Cancel this run?",
  confirm: "Cancel run",
  isDestructive: true,
  submit: ({ reason, graceful }) =>
    post(`${runPath(runId)}/cancel`, { cancelReason: reason || undefined, graceful: graceful !== undefined }),
  children: (
    <>
      <p>Running steps are told to stop. What they have done already is not undone.</p>
      <Field label="Reason" name="reason" placeholder="Optional" />
      {style !== "world" && (
        <label class="check">
          <input type="checkbox" name="graceful" />
          {style === "classes" ? "Roll back its steps first" : "Let the workflow clean up first"}
        </label>
      )}
    </>
  ),
});

const restart = ({ runId }: RunJson, from?: Span): Question => ({
  title: from ? `Restart from ${from.name}?` : "Restart this run?",
  confirm: "Restart",
  isDestructive: true,
  submit: () => post(`${runPath(runId)}/restart`, { from: from?.id }),
  children: (
    <p>
      {from ? "Earlier results are kept. This step and all after it run" : "Its results are discarded. Every step runs"}{" "}
      again, side effects included.
    </p>
  ),
});

const retry = ({ runId }: RunJson): Question => ({
  title: "Retry this run?",
  confirm: "Retry",
  submit: (fields) => post(`${runPath(runId)}/retry`, retryOptionsIn(fields)),
  children: (
    <>
      <p>It goes on from the step at fault. Steps that succeeded keep their results.</p>
      <RetryOptions />
    </>
  ),
});

const upgrade = ({ runId, style }: RunJson, newest: string): Question => ({
  title: "Upgrade this run?",
  confirm: "Upgrade",
  submit: () => post(`${runPath(runId)}/upgrade`),
  children: (
    <p>
      It goes on with the newest code, <code>{newest}</code>, steps included.{" "}
      {style === "classes"
        ? "Steps whose names it has seen keep their results."
        : "If its history does not match that, nothing changes."}
    </p>
  ),
});

const remove = ({ runId }: RunJson): Question => ({
  title: "Delete this run?",
  confirm: "Delete",
  isDestructive: true,
  submit: () => request(`/api${runPath(runId)}`, { method: "DELETE" }).then(() => navigate("/runs", { replace: true })),
  children: <p>It stops, and its history, values and streams are removed for good.</p>,
});

const wake = ({ runId }: RunJson, { id }: Span): Question => ({
  title: "End this sleep now?",
  confirm: "Wake",
  submit: () => post(`${runPath(runId)}/wake`, { correlationIds: [id] }),
  children: <p>The workflow goes on as if the time were up.</p>,
});

const payloadField = <Field label="Payload" name="payload" rows={6} placeholder='{ "approved": true }' hint="JSON." />;

const sendPayload = (token: string): Question => ({
  title: `Send a payload to ${token}`,
  confirm: "Send",
  submit: async ({ payload }) => post(`/hooks/${encodeURIComponent(token)}`, parseJson("The payload", payload)),
  children: payloadField,
});

const sendEvent = ({ runId }: RunJson, expected?: string): Question => ({
  title: "Send an event",
  confirm: "Send",
  submit: async ({ type, payload }) =>
    post(`${runPath(runId)}/events`, { type, payload: parseJson("The payload", payload) }),
  children: (
    <>
      <Field label="Type" name="type" defaultValue={expected} required />
      {payloadField}
    </>
  ),
});

export function RunActions(): VNode {
  const { run, versions, ask, act } = useContext(ControlsContext);
  const newest = versions?.find(({ isNewest }) => isNewest)?.version;
  const [isRerunning, setRerunning] = useState(false);
  const isOurs = !isElsewhere(run);
  return (
    <div class="actions">
      {!run.completedAt && isOurs && (
        <>
          {run.status === "pending" && !run.paused && !run.queued && (
            <Button icon="play" onClick={() => act("wake")}>
              Start now
            </Button>
          )}
          {run.style === "classes" && (
            <Button icon="inbox" onClick={() => ask(sendEvent(run))}>
              Send event
            </Button>
          )}
          {newest && newest !== run.version && (
            <Button icon="upgrade" onClick={() => ask(upgrade(run, newest))}>
              Upgrade
            </Button>
          )}
          <Button icon={run.paused ? "play" : "pause"} onClick={() => act(run.paused ? "resume" : "pause")}>
            {run.paused ? "Resume" : "Pause"}
          </Button>
        </>
      )}
      {!run.completedAt && (
        <Button icon="cancelled" onClick={() => ask(cancel(run))}>
          Cancel
        </Button>
      )}
      {isOurs && (
        <>
          {run.status === "failed" && (
            <Button tone="primary" icon="play" onClick={() => ask(retry(run))}>
              Retry
            </Button>
          )}
          <Button icon="restart" onClick={() => ask(restart(run))}>
            Restart
          </Button>
          <Button icon="edit" onClick={() => setRerunning(true)}>
            Run again
          </Button>
        </>
      )}
      {isRerunning && <RerunDialog run={run} onClose={() => setRerunning(false)} />}
      <Button icon="trash" label="Delete" onClick={() => ask(remove(run))} />
    </div>
  );
}

function questionFor(run: RunJson, span: Span): [label: string, question: Question] | undefined {
  if (span.id.startsWith("step_"))
    return span.data.rollback || isElsewhere(run) ? undefined : ["Restart from here", restart(run, span)];
  if (span.end !== undefined) return undefined;
  if (span.kind === "sleep") return ["Wake now", wake(run, span)];
  if (span.kind === "hook") return ["Send payload", sendPayload(span.name)];
  return span.kind === "wait" ? ["Send event", sendEvent(run, span.data.eventName)] : undefined;
}

export function SpanAction({ span }: { span: Span }): VNode | null {
  const { run, ask } = useContext(ControlsContext);
  const [label, question] = questionFor(run, span) ?? [];
  return question ? <Button onClick={() => ask(question)}>{label}</Button> : null;
}
