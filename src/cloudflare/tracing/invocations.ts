// The platform's tracing, as an object can use it. A span belongs to an invocation, and is lost once that is over.
import * as workers from "cloudflare:workers";

/** Through the namespace, since an older runtime has no such export, or has it without these methods. */
export function platformTracing(): Tracing | undefined {
  const tracing = Reflect.get(workers, "tracing") as Partial<Tracing> | undefined;
  return tracing?.getActiveSpan && tracing.startSpan && tracing.withActiveSpan ? (tracing as Tracing) : undefined;
}

function activeSpan(tracing: Tracing | undefined): Span | undefined {
  const span = tracing?.getActiveSpan();
  return span?.isTraced ? span : undefined;
}

/** The caller's span in the W3C's form, if it is being traced. */
export function currentTraceparent(tracing = platformTracing()): string | undefined {
  const context = activeSpan(tracing)?.spanContext();
  return context && `00-${context.traceId}-${context.spanId}-${context.traceFlags.toString(16).padStart(2, "0")}`;
}

export function contextIn(traceparent: string | undefined): TracingSpanContext | undefined {
  const [, traceId = "", spanId = "", flags] = /^00-(\w{32})-(\w{16})-(\w\w)$/.exec(traceparent ?? "") ?? [];
  return flags === undefined ? undefined : { traceId, spanId, traceFlags: Number.parseInt(flags, 16) };
}

export interface Invocation {
  span: Span;
  hasReturned: boolean;
}

/** An invocation lasts until it has returned and another has arrived. Work that it left running goes on all the same. */
export class Invocations {
  /** Undefined unless it is being traced. */
  newest: Invocation | undefined;
  readonly #tracing: Tracing | undefined;

  constructor(tracing: Tracing | undefined) {
    this.#tracing = tracing;
  }

  /** Every handler of the object goes through here. */
  during<Result>(handler: () => Promise<Result>): Promise<Result> {
    const invocation = this.arrive();
    if (!invocation) return handler();
    invocation.hasReturned = false;
    return handler().finally(() => {
      invocation.hasReturned = true;
    });
  }

  /** For a handler that returns at once. */
  arrive(): Invocation | undefined {
    const span = activeSpan(this.#tracing);
    this.newest = span && { span, hasReturned: true };
    return this.newest;
  }

  isOpen(invocation: Invocation): boolean {
    return invocation === this.newest || !invocation.hasReturned;
  }
}
