// Installed as a package, and imported only by a route.
import { getStepMetadata } from "workflow";

let calls = 0;

export async function bill() {
  "use workflow";
  return [++calls, await attempt()];
}

async function attempt() {
  "use step";
  return getStepMetadata().attempt;
}
