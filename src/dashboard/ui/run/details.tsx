// The panel beside the timeline and the event log. Values are fetched only for what is selected.
import type { ComponentChildren, VNode } from "preact";
import { useContext, useEffect, useRef } from "preact/hooks";
import { type EventJson, type HookJson, type Json, type Page, type RunJson, runPath } from "../api.ts";
import { formatClock, formatDuration, formatRelative, formatTime } from "../format.ts";
import type { IconName } from "../kit/icon.tsx";
import { useApi } from "../kit/loading.ts";
import { Link } from "../kit/navigation.tsx";
import { Button, Facts, Id, Loading, Problem, Status } from "../kit/parts.tsx";
import { ValueBox } from "../kit/value.tsx";
import { ControlsContext, SpanAction } from "./actions.tsx";
import type { Span } from "./history.ts";

const MOST_EVENTS = 100;

export const KINDS: Record<Span["kind"], { icon: IconName; noun: string; waiting?: string }> = {
  step: { icon: "step", noun: "Step", waiting: "Retrying" },
  sleep: { icon: "moon", noun: "Sleep", waiting: "Sleeping" },
  hook: { icon: "inbox", noun: "Hook", waiting: "Waiting for the hook" },
  webhook: { icon: "inbox", noun: "Webhook", waiting: "Waiting for the webhook" },
  wait: { icon: "clock", noun: "Wait for an event", waiting: "Waiting for the event" },
  child: { icon: "child", noun: "Child run", waiting: "Waiting for the run" },
  event: { icon: "inbox", noun: "Event" },
};

/** The webhooks of a World's run are served by its app, so only their path is known here. */
export function WebhookUrl({ token }: { token: string }): VNode {
  const origin = useContext(ControlsContext).run.style === "world" ? "" : location.origin;
  return <Id what="the URL" id={`${origin}/.well-known/workflow/v1/webhook/${encodeURIComponent(token)}`} />;
}

interface PanelProps {
  kind: string;
  title: string;
  onClose(): void;
  children: ComponentChildren;
}

function Panel({ kind, title, onClose, children }: PanelProps): VNode {
  const panel = useRef<HTMLElement>(null);
  // On a narrow screen it is under the list, and may be out of sight.
  useEffect(() => void panel.current?.firstElementChild?.scrollIntoView({ block: "nearest" }), []);
  return (
    <aside ref={panel} class="details" aria-label="Details">
      <header>
        <div>
          <small>{kind}</small>
          <h2>{title}</h2>
        </div>
        <Button tone="quiet" icon="close" label="Close the details" onClick={onClose} />
      </header>
      {children}
    </aside>
  );
}

function EventValues({ event: { eventData: data, createdAt } }: { event: EventJson }): VNode {
  return (
    <>
      <ValueBox title="Input" value={argumentsOf(data.input)} />
      <ValueBox title="Result" value={data.result} />
      <ValueBox title={data.attempt ? `Attempt ${data.attempt} failed` : "Error"} value={data.error} />
      <ValueBox title={`Payload at ${formatClock(createdAt)}`} value={data.payload} />
    </>
  );
}

/** A step's input has more than its arguments only if it captured variables or has a `this`. */
function argumentsOf(input: Json | undefined): Json | undefined {
  const { args, ...others } = Object(input);
  return args && Object.keys(others).length === 0 ? args : input;
}

function HookMetadata({ runId, hookId }: { runId: string; hookId: string }): VNode {
  const { data } = useApi<Page<HookJson>>(`${runPath(runId)}/hooks?limit=1000`);
  return <ValueBox title="Metadata" value={data?.data.find((hook) => hook.hookId === hookId)?.metadata} />;
}

function SpanValues({ runId, span }: { runId: string; span: Span }): VNode {
  const isSent = span.kind === "event";
  const query = isSent ? `/${span.id}?` : `?correlationId=${span.id}&limit=${MOST_EVENTS}&`;
  const path = `${runPath(runId)}/events${query}stacks=true`;
  const { data, error } = useApi<Page<EventJson> | EventJson>(path, { version: span.eventCount });
  if (!data) return error ? <Problem error={error} /> : <Loading />;
  const { data: events, hasMore } = "data" in data ? data : { data: [data], hasMore: false };
  return (
    <>
      {events.map((event) => (
        <EventValues key={event.eventId} event={event} />
      ))}
      {hasMore && <p class="muted">The rest is in the event log.</p>}
    </>
  );
}

/** The child has its own values, and is asked for them. */
function ChildValues({ runId, status }: { runId: string; status: string }): VNode {
  const { data, error } = useApi<RunJson>(`${runPath(runId)}?stacks=true`, { version: status });
  if (!data) return error ? <Problem error={error} /> : <Loading />;
  return (
    <>
      {status === "failed" && data.status !== status && (
        <p class="muted">It has been restarted since, and is {data.status} now.</p>
      )}
      <ValueBox title="Error" value={data.error} />
      <ValueBox title="Input" value={data.input} />
      <ValueBox title="Output" value={data.output} />
    </>
  );
}

interface SpanDetailsProps {
  runId: string;
  span: Span;
  now: number;
  onClose(): void;
}

export function SpanDetails({ runId, span, now, onClose }: SpanDetailsProps): VNode {
  const { id, kind, name, status, start, end, dueAt, data, attempts, childRunId } = span;
  const facts = {
    Status: <Status status={status} />,
    Started: <span title={formatTime(start)}>{formatClock(start)}</span>,
    Duration: formatDuration((end ?? now) - start),
    Attempts: !childRunId && attempts.length,
    Due: end === undefined && dueAt && `${formatTime(dueAt)} (${formatRelative(dueAt, now)})`,
    Event: kind === "wait" && <code>{data.eventName}</code>,
    Run: childRunId && <Link to={runPath(childRunId)}>{childRunId}</Link>,
    URL: kind === "webhook" && <WebhookUrl token={name} />,
    Id: !childRunId && <Id what="the id" id={id} />,
  };
  return (
    <Panel kind={KINDS[kind].noun} title={name} onClose={onClose}>
      <Facts facts={facts} />
      {data.token !== undefined && <HookMetadata runId={runId} hookId={id} />}
      {childRunId ? <ChildValues runId={childRunId} status={status} /> : <SpanValues runId={runId} span={span} />}
      <SpanAction span={span} />
    </Panel>
  );
}

export function EventDetails({ event, onClose }: { event: EventJson; onClose(): void }): VNode {
  const { runId, eventId, eventType, correlationId, createdAt } = event;
  const { data, error } = useApi<EventJson>(`${runPath(runId)}/events/${eventId}?stacks=true`);
  const facts = {
    Time: formatTime(createdAt),
    Id: <Id what="the id" id={eventId} />,
    About: correlationId && <Id what="the correlation id" id={correlationId} />,
  };
  return (
    <Panel kind="Event" title={eventType} onClose={onClose}>
      <Facts facts={facts} />
      <Problem error={error} />
      {data ? <ValueBox key={eventId} title="Data" value={data.eventData as Json} /> : !error && <Loading />}
    </Panel>
  );
}
