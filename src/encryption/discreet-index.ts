import type { IndexReport, RunIndex } from "../engine/ports.ts";

/** An error's message can quote a run's data, and the index is not encrypted. */
function withoutMessage(report: IndexReport): IndexReport {
  const { summary } = report;
  return summary.failure
    ? { ...report, summary: { ...summary, failure: { ...summary.failure, message: undefined } } }
    : report;
}

/** Tells the index only what may stay in the clear. */
export function discreetIndex(index: RunIndex): RunIndex {
  const report: RunIndex["report"] = (full, ...rest) => index.report(withoutMessage(full), ...rest);
  const chooseShard = index.chooseShard?.bind(index);
  return { report, chooseShard, remove: index.remove.bind(index), claim: index.claim.bind(index) };
}
