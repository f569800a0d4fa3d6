// A project that `perdure init` does not understand is left as it is.
import path from "node:path";
import { SCRIPT_EXTENSION } from "../../compiler/origin.ts";
import type { Draft } from "./draft.ts";

export const refusal = (problem: string, advice: string): Error =>
  new Error(`${problem} Nothing was changed.\n\n${advice}`);

const OUTPUT_FOLDER = /^(\.[^./][^/]*|dist|build|out)\/|(^|\/)node_modules\//;

/** Whether a file is a package's or a build's, as far as its path and .gitignore tell. */
export function isGenerated(draft: Draft, file: string): boolean {
  const relative = path.posix.normalize(file);
  const ignored = (draft.read(".gitignore") ?? "").split("\n").map((line) => line.trim().replace(/^\/|\/\**$/g, ""));
  return OUTPUT_FOLDER.test(relative) || ignored.some((each) => each && `${relative}/`.startsWith(`${each}/`));
}

/** `main` can name a package's module, or one that a Vite plugin makes up. */
export function namesModule(draft: Draft, main: string): boolean {
  if (draft.has(main) || main.startsWith(".")) return false;
  return /^(@|virtual:)/.test(main) || !SCRIPT_EXTENSION.test(main) || draft.has(`node_modules/${main.split("/")[0]}`);
}

export const BY_HAND = `To add Perdure by hand, in the source of the Worker's entry:

  import { withWorkflows } from "perdure/worker";
  export { WorkflowRunObject } from "perdure/worker";
  export default withWorkflows(yourWorker);

Compile that source with \`perdure build\`, or with perdure() from "perdure/vite". Then add to the wrangler configuration:

  "compatibility_flags": ["nodejs_compat"],
  "durable_objects": { "bindings": [{ "name": "WORKFLOW_RUNS", "class_name": "WorkflowRunObject" }] },
  "migrations": [{ "tag": "v1", "new_sqlite_classes": ["WorkflowRunObject"] }],
  "d1_databases": [{ "binding": "WORKFLOW_INDEX", "database_name": "workflow-index" }]

docs/install.md and docs/frameworks.md, in the perdure package, have the rest.`;
