import { maskCredentials } from "../codec/masking.ts";
import { decode } from "../codec/value.ts";

export interface ParsedName {
  shortName: string;
  moduleSpecifier: string;
  functionName: string;
}

function parseName(kind: string, name: string): ParsedName | null {
  const [given, moduleSpecifier, ...rest] = String(name).split("//");
  const functionName = rest.join("//");
  if (given !== kind || !moduleSpecifier || !functionName) return null;
  const named = functionName === "default" ? moduleSpecifier : functionName;
  return { shortName: named.slice(named.lastIndexOf("/") + 1), moduleSpecifier, functionName };
}

export const parseWorkflowName = (name: string): ParsedName | null => parseName("workflow", name);
export const parseStepName = (name: string): ParsedName | null => parseName("step", name);
export const parseClassName = (name: string): ParsedName | null => parseName("class", name);

export type Revivers = Record<string, (value: never) => unknown>;

/** For programs that pass it to `hydrateResourceIO`. Perdure's values say how to revive themselves. */
export const observabilityRevivers: Revivers = {};

/**
 * Decodes one stored value for display. Streams, and code that is not registered, become plain descriptions, and
 * credentials in headers are masked.
 */
export function hydrateData(value: unknown, _revivers?: Revivers): unknown {
  return value instanceof Uint8Array ? decode(maskCredentials(value)) : value;
}

const VALUE_FIELDS = new Set(["input", "output", "error", "metadata", "result", "payload"]);

// biome-ignore lint/suspicious/noExplicitAny: only the caller knows what its own values are.
type Revived<Field> = Field extends Uint8Array ? any : Field;
export type Hydrated<Resource> = {
  [Key in keyof Resource]: Key extends "eventData" ? Hydrated<Resource[Key]> : Revived<Resource[Key]>;
};

/** A copy of a run, step, hook or event from `getWorld()` with its stored values decoded. */
export function hydrateResourceIO<Resource>(resource: Resource, _revivers?: Revivers): Hydrated<Resource> {
  if (typeof resource !== "object" || resource === null) return resource as Hydrated<Resource>;
  const entries = Object.entries(resource).map(([key, value]) => {
    if (key === "eventData") return [key, hydrateResourceIO(value)];
    return [key, VALUE_FIELDS.has(key) ? hydrateData(value) : value];
  });
  return Object.fromEntries(entries);
}
