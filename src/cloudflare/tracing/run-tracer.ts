// A span for each stretch of a run's work, and under it one for each attempt. They hold none of the run's data.
import { isError } from "../../codec/errors.ts";
import { shortName } from "../../codec/names.ts";
import type { Encoded } from "../../codec/value.ts";
import type { Notice } from "../../engine/ports.ts";
import type { Attempt, StepCall } from "../../engine/program.ts";
import type { Tracer } from "../../engine/tracer.ts";
import type { Header } from "../../journal/entries.ts";
import { isOver, type RunState } from "../../journal/state.ts";
import { realNow } from "../../scope/natives.ts";
import { contextIn, invocationSpan } from "./platform-tracing.ts";

/** Spans are billed, and a trace of thousands cannot be read. Past this many, only an attempt that fails has one. */
const MOST_ATTEMPT_SPANS = 100;

type Attributes = Record<string, string | number | boolean | undefined>;

type Subject = Pick<RunState, "header"> & Partial<Pick<RunState, "version" | "stalled">>;

interface OpenSpan {
  span: Span;
  /** It stops being traced once it is over, and the spans that are open in it are then lost. */
  invocation: Span;
}

interface OpenRun extends OpenSpan {
  attempts: number;
}

interface Step {
  stepId: string;
  stepName: string;
  attempt: number;
}

interface OpenAttempt extends OpenSpan {
  step: Step;
  beganAt: number;
}

export class RunTracer implements Tracer {
  #tracing: Tracing | undefined;
  #state: Subject | undefined;
  #run: OpenRun | undefined;
  /** By the step's id. */
  readonly #attempts = new Map<string, OpenAttempt>();

  constructor(tracing: Tracing | undefined) {
    this.#tracing = tracing;
  }

  get #isOn(): boolean {
    return this.#run !== undefined || this.#attempts.size > 0 || this.#safely(invocationSpan) !== undefined;
  }

  wake(state: RunState): void {
    this.#state = state;
    if (this.#isOn && !isOver(state)) this.#safely(() => this.#runSpan());
  }

  rest(): void {
    if (this.#run || this.#attempts.size > 0)
      this.#safely(() => this.#endRun(this.#state?.stalled ? "stalled" : "waiting"));
  }

  attempt(attempt: Attempt, call: StepCall, input: Encoded | undefined): Promise<Encoded> {
    return this.#isOn ? this.#trace(attempt, call, input) : call.run(attempt, input);
  }

  /** The run may end with no waking, as when it is cancelled. */
  note(header: Header, notice: Notice): void {
    if ((notice.event !== "run_ended" && notice.event !== "attempt_failed") || !this.#isOn) return;
    this.#state ??= { header };
    if (notice.event === "run_ended") this.#safely(() => this.#endRun(notice.ending.status, notice.ending.errorCode));
    if (notice.event !== "attempt_failed") return;
    const { stepId, stepName, attempt, error, retryAt } = notice;
    const outcome = retryAt === undefined ? "failed" : "retrying";
    this.#safely(() =>
      this.#endAttempt({ stepId, stepName, attempt }, outcome, isError(error) ? error.name : typeof error),
    );
  }

  /** A fault in tracing must not stop a run, so it only turns tracing off in this object. */
  #safely<Result>(action: (tracing: Tracing) => Result): Result | undefined {
    try {
      return this.#tracing && action(this.#tracing);
    } catch (error) {
      this.#tracing = undefined;
      console.warn("Perdure could not record a span, and records no more for this run.", error);
      return undefined;
    }
  }

  #trace(attempt: Attempt, call: StepCall, input: Encoded | undefined): Promise<Encoded> {
    const run = this.#safely(() => this.#runSpan());
    const step = { stepId: attempt.stepId, stepName: call.name, attempt: attempt.number };
    const open = run && ++run.attempts <= MOST_ATTEMPT_SPANS ? this.#safely(() => this.#openAttempt(step)) : undefined;
    if (!run || !this.#tracing) return call.run(attempt, input);
    const result = this.#tracing.withActiveSpan((open ?? run).span, () => call.run(attempt, input));
    if (!open) return result;
    this.#attempts.set(step.stepId, open);
    // What follows a failure is not known until its notice comes.
    result.then(
      () => attempt.fenced || this.#safely(() => this.#endAttempt(step, "completed")),
      () => {},
    );
    return result;
  }

  #start(parent: Span, name: string, attributes: Attributes): Span {
    const tracing = this.#tracing as Tracing;
    const { header, version } = this.#state as Subject;
    const common = { "perdure.run.id": header.runId, "perdure.workflow": header.workflow, "perdure.version": version };
    return tracing.withActiveSpan(parent, () => tracing.startSpan(name)).setAttributes({ ...common, ...attributes });
  }

  /** Once its invocation is over, the run goes on in a span of the newest. */
  #runSpan(): OpenRun | undefined {
    if (this.#run?.invocation.isTraced) return this.#run;
    this.#run?.span.end();
    this.#run = undefined;
    const invocation = invocationSpan(this.#tracing);
    if (!invocation || !this.#state) return undefined;
    const { workflow, traceparent } = this.#state.header;
    const span = this.#start(invocation, `workflow ${shortName(workflow)}`, {});
    linkTo(span, contextIn(traceparent), "start");
    this.#run = { span, invocation, attempts: 0 };
    return this.#run;
  }

  #openAttempt(step: Step): OpenAttempt | undefined {
    const run = this.#runSpan();
    if (!run) return undefined;
    const { stepId, stepName, attempt } = step;
    const attributes = { "perdure.step.id": stepId, "perdure.step.name": stepName, "perdure.attempt": attempt };
    const span = this.#start(run.span, `step ${shortName(stepName)}`, attributes);
    return { span, invocation: run.invocation, step, beganAt: realNow() };
  }

  /** If its own span has been lost with an invocation or an object, a second one records how the attempt ended. */
  #endAttempt(step: Step, outcome: string, errorType?: string): void {
    const first = this.#attempts.get(step.stepId);
    this.#attempts.delete(step.stepId);
    const isWhole = first?.invocation.isTraced === true;
    const span = (isWhole ? first : this.#openAttempt(step))?.span;
    if (span && !isWhole) linkTo(span, first?.span.spanContext(), "beginning");
    if (!isWhole) first?.span.end();
    span?.setAttribute("perdure.attempt.outcome", outcome);
    if (first) span?.setAttribute("perdure.attempt.duration_ms", realNow() - first.beganAt);
    if (span) end(span, errorType);
  }

  #endRun(status: string, errorCode?: string): void {
    for (const { step } of [...this.#attempts.values()]) this.#endAttempt(step, "abandoned");
    const run = this.#runSpan();
    this.#run = undefined;
    if (run) end(run.span.setAttributes({ "perdure.run.status": status, "perdure.attempts": run.attempts }), errorCode);
  }
}

/** Runtimes gained links after the rest. */
function linkTo(span: Span, context: TracingSpanContext | undefined, kind: string): void {
  if (context) span.addLink?.({ context, attributes: { "perdure.link": kind } });
}

/** An error's message can quote a payload, so only its type is recorded. */
function end(span: Span, errorType: string | undefined): void {
  if (errorType !== undefined) span.setAttribute("error.type", errorType).setStatus({ code: "error" });
  span.end();
}
