// The platform's tracing, where the runtime has it.

import * as workers from "cloudflare:workers";
import { AsyncLocalStorage } from "node:async_hooks";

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

type Context = <Result>(action: () => Result) => Result;

/** Where no span is active. A dev server loads this module in a request, and then no other may enter its context. */
let atTopLevel: Context | undefined = AsyncLocalStorage.snapshot();

/**
 * The span of the object's newest invocation, if that is being traced. The active span would not do: a run's work
 * outlasts the invocation that began it, and spans under one that is over are dropped.
 */
export function invocationSpan(tracing: Tracing | undefined): Span | undefined {
  try {
    if (atTopLevel && tracing) return atTopLevel(() => activeSpan(tracing));
  } catch {
    atTopLevel = undefined;
  }
  return activeSpan(tracing);
}
