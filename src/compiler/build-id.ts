// Each run records the build that executes it, so that a stalled run can tell when new code has arrived.
import { createHash } from "node:crypto";

const LENGTH = 16;

export function buildIdOf(code: string): string {
  return createHash("sha256").update(code).digest("hex").slice(0, LENGTH);
}

/** The default id holds the place of a real one, which is as long and so moves nothing in the source map. */
export function buildIdStatement(id = "0".repeat(LENGTH)): string {
  return `globalThis[Symbol.for("perdure.build")] = "${id}";`;
}
