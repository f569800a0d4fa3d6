import type { VNode } from "preact";
import { formatRelative, formatTime } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { useNow } from "../kit/loading.ts";
import { nextFiring } from "./cron.ts";

export function Schedules({ crons, isBrief }: { crons: string[]; isBrief?: boolean }): VNode {
  const now = useNow(crons.length > 0);
  return (
    <ul class="schedules" aria-label="Schedules">
      {crons.map((cron) => {
        const next = nextFiring(cron, now);
        return (
          <li key={cron}>
            <Icon name="calendar" />
            <code title="In UTC">{cron}</code>
            {next && (
              <span class="muted">
                next {formatRelative(next, now)}
                {!isBrief && `, at ${formatTime(next)}`}
              </span>
            )}
          </li>
        );
      })}
    </ul>
  );
}
