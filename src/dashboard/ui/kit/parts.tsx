// The small pieces that every page is made of.
import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import { formatRelative, formatTime } from "../format.ts";
import { Icon, type IconName } from "./icon.tsx";

const STATUS_ICONS: Record<string, IconName> = {
  completed: "completed",
  failed: "failed",
  cancelled: "cancelled",
  running: "running",
  paused: "pause",
  stalled: "warning",
  retrying: "restart",
  started: "child",
};

/** With `isStill`, what is running is not known to be at work, and does not spin. */
export const Status = ({ status, isStill }: { status: string; isStill?: boolean }): VNode => (
  <span class={`status is-${status}`}>
    <Icon name={isStill && status === "running" ? "active" : (STATUS_ICONS[status] ?? "clock")} />
    {status}
  </span>
);

interface ButtonProps {
  icon?: IconName;
  tone?: "primary" | "danger" | "quiet";
  /** For a button that has only an icon. */
  label?: string;
  disabled?: boolean;
  /** Without it, the button submits its form. */
  onClick?(): void;
  children?: ComponentChildren;
}

export const Button = ({ icon, tone, label, children, ...rest }: ButtonProps): VNode => (
  <button
    type={rest.onClick ? "button" : "submit"}
    class={`button ${tone ?? ""}`}
    aria-label={label}
    title={label}
    {...rest}
  >
    {icon && <Icon name={icon} />}
    {children}
  </button>
);

export function Copy({ what, text }: { what: string; text: () => string }): VNode | null {
  const [isCopied, setCopied] = useState(false);
  async function copy(): Promise<void> {
    await navigator.clipboard.writeText(text());
    setCopied(true);
    setTimeout(setCopied, 1500, false);
  }
  // Browsers offer the clipboard to secure origins only.
  if (!navigator.clipboard) return null;
  return <Button tone="quiet" icon={isCopied ? "check" : "copy"} label={`Copy ${what}`} onClick={copy} />;
}

export const Id = ({ what, id }: { what: string; id: string }): VNode => (
  <span class="id">
    <code>{id}</code>
    <Copy what={what} text={() => id} />
  </span>
);

export const Ago = ({ time, now }: { time: string; now: number }): VNode => (
  <time dateTime={time} title={formatTime(time)}>
    {formatRelative(Date.parse(time), now)}
  </time>
);

interface MessageProps {
  icon: IconName;
  title: string;
  children?: ComponentChildren;
}

export const Empty = ({ icon, title, children }: MessageProps): VNode => (
  <div class="empty">
    <Icon name={icon} />
    <h2>{title}</h2>
    {children}
  </div>
);

export const Notice = ({ icon, title, tone, children }: MessageProps & { tone: string }): VNode => (
  <div class={`notice is-${tone}`} role={tone === "failed" ? "alert" : "status"}>
    <Icon name={icon} />
    <div>
      <strong>{title}</strong>
      {children}
    </div>
  </div>
);

export const Problem = ({ error, isRetrying }: { error?: Error; isRetrying?: boolean }): VNode | null =>
  error ? (
    <Notice tone="failed" icon="warning" title={error.message}>
      {isRetrying && <p>Trying again…</p>}
    </Notice>
  ) : null;

export const Incomplete = ({ of }: { of?: { unavailable?: string[] } }): VNode | null =>
  of?.unavailable ? (
    <Notice tone="stalled" icon="warning" title="Some runs may be missing here">
      <p>{of.unavailable.join(" and ")} did not answer. The runs themselves go on.</p>
    </Notice>
  ) : null;

export const Loading = (): VNode => (
  <div class="loading" role="status">
    <Icon name="running" /> Loading…
  </div>
);

/** A term with nothing to say is left out. */
export const Facts = ({ facts }: { facts: Record<string, ComponentChildren> }): VNode => (
  <dl class="facts">
    {Object.entries(facts)
      .filter(([, fact]) => fact)
      .map(([term, fact]) => (
        <div key={term}>
          <dt>{term}</dt>
          <dd>{fact}</dd>
        </div>
      ))}
  </dl>
);
