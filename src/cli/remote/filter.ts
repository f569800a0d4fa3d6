// The flags that pick runs, as the parameters of the API.
import { toMilliseconds } from "../../codec/duration.ts";
import { parseAttribute } from "../input.ts";

export interface FilterFlags {
  status?: string[];
  workflow?: string;
  attribute?: string[];
  stalled?: boolean;
  version?: string;
  error?: string;
  failedStep?: string;
  errorGroup?: string;
  createdAfter?: string;
  createdBefore?: string;
}

/** A duration counts back from now. A bare number might be a year, so it is not taken for one. */
function toMoment(given: string | undefined): string | undefined {
  if (given === undefined || !/^\s*[\d.]+\s*[a-z]/i.test(given)) return given;
  return new Date(Date.now() - toMilliseconds(given.replace(/\s+ago\s*$/i, ""), Date.now())).toISOString();
}

export function filterOf(flags: FilterFlags) {
  const { status, workflow, attribute, stalled, version, error, failedStep, errorGroup, ...times } = flags;
  return {
    status,
    workflow,
    attribute: attribute?.map(parseAttribute).map(([key, value]) => `${key.replaceAll(":", "\\:")}:${value}`),
    stalled,
    version,
    error,
    failedStep,
    errorGroup,
    createdAfter: toMoment(times.createdAfter),
    createdBefore: toMoment(times.createdBefore),
  };
}
