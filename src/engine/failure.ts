// Why a run failed, and where. This reads the log, so it is asked for only when a failed run is reported or retried.
import { withCauses } from "../codec/causes.ts";
import { isError } from "../codec/errors.ts";
import { decode, safeMessageOf } from "../codec/value.ts";
import type { Entry, Value } from "../journal/entries.ts";
import type { FailureSummary } from "../journal/failure-group.ts";
import type { Op } from "../journal/state.ts";
import type { Loop } from "./loop.ts";

const LONGEST_TEXT = 200;
/** A report looks this far back for the step at fault. */
const RECENT_DELIVERIES = 500;

type Reader = Pick<Loop, "state" | "log">;

interface Cause {
  name: string;
  message: string;
}

/** An operation that came to nothing. `isCause` says that the run's error is, or quotes, its error. */
interface Setback {
  op: Op;
  endSeq: number;
  isCause: boolean;
}

/** The engine's own wrappers name a step or a run, and then repeat their cause. */
const isWrapper = (error: Error): boolean =>
  "cause" in error &&
  (error.name === "WorkflowRunFailedError" || (error.name === "FatalError" && /^Step "/.test(error.message)));

/** What was thrown and its causes, nearest first. Reading a value can run the app's code, which may throw. */
function causesIn({ log }: Reader, value: Value | undefined): Cause[] {
  try {
    let thrown = value === undefined ? undefined : decode(log.load(value));
    for (const error of withCauses(thrown, 32)) if (error === thrown && isWrapper(error)) thrown = error.cause;
    if (!isError(thrown)) return [{ name: "Error", message: safeMessageOf(thrown) }];
    return withCauses(thrown).map(({ name, message }) => ({ name: String(name), message: String(message) }));
  } catch {
    return [];
  }
}

const isSetback = (end: Entry): boolean =>
  end.type === "failed" ||
  (end.type === "done" && (end.timedOut === true || (end.ending?.status ?? "completed") !== "completed"));

/** In the order in which they ended. */
function setbacksIn(reader: Reader, causes: Cause[], deliveries: number): Setback[] {
  const isQuoted = (own: Cause | undefined): boolean =>
    own !== undefined &&
    causes.some(({ name, message }) => (own.message ? message.includes(own.message) : name === own.name));
  return reader.state.deliveries.slice(-deliveries).flatMap(({ seq, op }) => {
    if (op?.endSeq !== seq || (op.kind === "step" && op.rollback)) return [];
    const end = reader.log.read(seq);
    if (!isSetback(end)) return [];
    return { op, endSeq: seq, isCause: end.value !== undefined && isQuoted(causesIn(reader, end.value)[0]) };
  });
}

const lastAskedBefore = ({ state }: Reader, seq: number): number =>
  state.ops.findLast((op) => op.seq < seq && op.kind !== "effect")?.seq ?? 0;

/** The code gave up right after this, or as soon as the work beside it had settled. */
function wasFinal({ state }: Reader, { endSeq }: Setback): boolean {
  return state.deliveries
    .filter(({ seq }) => seq > endSeq)
    .every(({ op }) => (op?.kind === "step" || op?.kind === "join") && op.seq < endSeq);
}

/** Failing a match of errors, the last setback is at fault if it was final. */
function culpritIn(reader: Reader, setbacks: Setback[]): Setback | undefined {
  const last = setbacks.at(-1);
  return setbacks.findLast(({ isCause }) => isCause) ?? (last && wasFinal(reader, last) ? last : undefined);
}

export const firstLine = (text: string): string =>
  (/\S.*/.exec(text)?.[0] ?? "").slice(0, LONGEST_TEXT).trimEnd().toWellFormed();

export function failureOf(reader: Reader): FailureSummary | undefined {
  const { ended } = reader.state;
  if (ended?.status !== "failed") return undefined;
  const causes = causesIn(reader, ended.value);
  const op = culpritIn(reader, setbacksIn(reader, causes, RECENT_DELIVERIES))?.op;
  return {
    name: firstLine(causes[0]?.name ?? "") || "Error",
    message: firstLine(causes[0]?.message ?? "") || undefined,
    stepName: op?.kind === "step" ? op.name : undefined,
  };
}

/** What a retry does again: the operation at fault first, and then those that failed beside it or after it. */
export function opsAtFault(reader: Reader): Op[] {
  const setbacks = setbacksIn(reader, causesIn(reader, reader.state.ended?.value), Number.POSITIVE_INFINITY);
  const culprit = culpritIn(reader, setbacks);
  if (!culprit) return [];
  const lastAsked = lastAskedBefore(reader, culprit.endSeq);
  const others = setbacks.filter(({ endSeq, isCause }) => endSeq > (isCause ? culprit.op.seq : lastAsked));
  return [...new Set([culprit, ...others].map(({ op }) => op))];
}

/** The last step that failed, whether or not the code got over it. */
export const lastFailedStep = (reader: Reader): Op | undefined =>
  setbacksIn(reader, [], RECENT_DELIVERIES).findLast(({ op }) => op.kind === "step")?.op;
