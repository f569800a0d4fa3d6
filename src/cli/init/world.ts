// `perdure init --world`: a Worker that holds the runs of an app on the stock Workflow SDK.
import { dependenciesOf, frameworkOf } from "../frameworks.ts";
import type { Draft } from "./draft.ts";
import { refusal } from "./refusal.ts";
import type { Code } from "./settings.ts";

const ELSEWHERE =
  "Make an empty folder for it, install perdure and wrangler there, and run perdure init --world in that folder.";

/** Setting the app's own folder up would point its imports of `workflow` at Perdure. */
export function checkMayServeWorld(root: string, hasWorker: boolean): void {
  const app =
    frameworkOf(root)?.name ?? (!hasWorker && "workflow" in dependenciesOf(root) ? "Workflow SDK" : undefined);
  if (app) throw refusal(`This is a ${app} app, and a World is a Worker apart from the app that it serves.`, ELSEWHERE);
}

/** `worldRouter` takes the same options as `workflowRouter`, and serves all that it does. */
export function serveWorld(draft: Draft, { entry, isBuilt }: Code): void {
  const code = draft.read(entry) ?? "";
  if (/\bworldRouter\b/.test(code)) return;
  if (isBuilt || !/import\s*\{[^}]*\bworkflowRouter\b[^}]*\}\s*from\s*["']perdure\/worker["']/.test(code)) {
    throw refusal(
      `${entry} does not import workflowRouter, so perdure init cannot put worldRouter in its place.`,
      `Do that where the Worker calls it, in code that runs as the Worker loads. Or give the World a Worker of its own. ${ELSEWHERE}`,
    );
  }
  draft.write(entry, code.replace(/(?<![\w$.])workflowRouter(?![\w$])/g, "worldRouter"));
}

export const appSteps = (isVite: boolean): string => `In the app, run \`npm install perdure\` and set:

  WORKFLOW_TARGET_WORLD=perdure/world
  WORKFLOW_URL=http://localhost:${isVite ? 5173 : 8787}        # the Worker
  WORKFLOW_APP_URL=http://localhost:3000    # the app, as the Worker reaches it
  WORKFLOW_API_TOKEN=...                    # as in .dev.vars`;
