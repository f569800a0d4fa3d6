import { RealDate } from "../../scope/natives.ts";
import { currentWorkflow } from "../coroutine.ts";
import { inWorkflows } from "./wrap.ts";

type ZonedDateTime = Record<"toPlainDate" | "toPlainTime" | "toPlainDateTime", () => unknown>;

/** As much of `Temporal` as is needed here. Only recent compatibility dates have it. */
interface TemporalApi {
  Now: { timeZoneId(): string };
  Instant: { fromEpochMilliseconds(ms: number): { toZonedDateTimeISO(zone: unknown): ZonedDateTime } };
}

const now = (): number | undefined => currentWorkflow()?.execution.now;

/** There is one `Date` for all runs, because libraries tell a date by `value.constructor === Date`. */
function installDate(): void {
  inWorkflows(RealDate, "now", now);
  globalThis.Date = new Proxy(RealDate, {
    apply: (target) => new target(now() ?? target.now()).toString(),
    construct(target, args, newTarget) {
      const frozen = args.length === 0 ? now() : undefined;
      return Reflect.construct(target, frozen === undefined ? args : [frozen], newTarget);
    },
  });
  RealDate.prototype.constructor = globalThis.Date;
}

function installTemporal({ Now, Instant }: TemporalApi): void {
  inWorkflows(Now, "instant", ({ execution }) => Instant.fromEpochMilliseconds(execution.now));
  const views: Record<string, (zoned: ZonedDateTime) => unknown> = {
    zonedDateTimeISO: (zoned) => zoned,
    plainDateTimeISO: (zoned) => zoned.toPlainDateTime(),
    plainDateISO: (zoned) => zoned.toPlainDate(),
    plainTimeISO: (zoned) => zoned.toPlainTime(),
  };
  for (const [name, view] of Object.entries(views)) {
    inWorkflows<[unknown]>(Now, name, ({ execution }, _, [zone = Now.timeZoneId()]) =>
      view(Instant.fromEpochMilliseconds(execution.now).toZonedDateTimeISO(zone)),
    );
  }
}

/** Given no date, a formatter reads the clock. */
function installIntl(): void {
  const { prototype } = Intl.DateTimeFormat;
  inWorkflows<[unknown]>(prototype, "formatToParts", (_, original, [date = now()]) => original(date));
  const descriptor = Object.getOwnPropertyDescriptor(prototype, "format");
  Object.defineProperty(prototype, "format", {
    get(): unknown {
      const format: (date: unknown) => string = descriptor?.get?.call(this);
      // The function can be kept, and so be called in another scope than this.
      return (date: unknown = now()) => format(date);
    },
  });
}

export function installClock(): void {
  installDate();
  installIntl();
  inWorkflows(performance, "now", now);
  const temporal: TemporalApi | undefined = Reflect.get(globalThis, "Temporal");
  if (temporal) installTemporal(temporal);
}
