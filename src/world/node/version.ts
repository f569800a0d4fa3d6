// Which of the SDK's versions this World can serve.
import * as sdk from "@workflow/world";

/** Before these, a World had other methods. What later ones ask of it is not known. */
const SPEC_VERSIONS = { oldest: 5, newest: 8 };

/** Older runtimes have only the constant. */
const ofRuntime = (): number => sdk.mintedSpecVersion?.() ?? sdk.SPEC_VERSION_CURRENT ?? 1;

/** A newer runtime either keeps to this version, or refuses the World in its own words. */
export const specVersion = (): number => Math.min(ofRuntime(), SPEC_VERSIONS.newest);

/** It is told on each use, since the runtime hides the message of an error from `createWorld`. */
export function whyUnsupported(): string | undefined {
  if (ofRuntime() >= SPEC_VERSIONS.oldest) return undefined;
  return (
    `perdure/world needs workflow 5, and the app's @workflow/world is older (spec version ${ofRuntime()}). ` +
    "Upgrade workflow, and any @workflow/world that the app lists itself."
  );
}
