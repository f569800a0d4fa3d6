import { CORE_MODULES, PUBLIC_SUBPATHS } from "../../compiler/own-modules.ts";

export const WRANGLER_CONFIG = `{
  "$schema": "node_modules/wrangler/config-schema.json"
}
`;

export const TSCONFIG = `{
  "compilerOptions": {
    "target": "es2024",
    "lib": ["esnext"],
    "module": "preserve",
    "types": ["@cloudflare/workers-types"],
    "strict": true,
    "skipLibCheck": true,
    "noEmit": true
  },
  "include": ["src"]
}
`;

export const ENTRY = `import { workflowRouter, workflowSchedules } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export default {
  // The HTTP API, the dashboard and webhooks.
  fetch: workflowRouter().fetch,
  // Sweeps for stranded runs, and can start workflows on a schedule.
  scheduled: workflowSchedules(),
};
`;

export const WORLD_ENTRY = `import { workflowSchedules, worldRouter } from "perdure/worker";

export { WorkflowRunObject } from "perdure/worker";

export default {
  // The World that your app calls, the HTTP API and the dashboard.
  fetch: worldRouter().fetch,
  // Sweeps for stranded runs.
  scheduled: workflowSchedules(),
};
`;

export const WORKFLOWS_ENTRY = `// Perdure's part of the Worker. The build joins it with the framework's part.
${ENTRY}`;

export const wrapperEntry = (
  framework: string,
): string => `// The Worker's entry: the framework's own, with workflows added.
import app from ${JSON.stringify(framework)};
import { withWorkflows } from "perdure/worker";

export * from ${JSON.stringify(framework)};
export { WorkflowRunObject } from "perdure/worker";

export default withWorkflows(app);
`;

export function firstWorkflow(isTypeScript: boolean): string {
  const parameter = isTypeScript ? "name: string" : "name";
  return `import { sleep } from "workflow";

export async function hello(${parameter}) {
  "use workflow";
  await sleep("1s");
  return await greet(name);
}

// A step may do any I/O. It is retried if it throws, and once it has finished it never runs again.
async function greet(${parameter}) {
  "use step";
  return \`Hello, \${name}!\`;
}
`;
}

const aliases = [
  ...PUBLIC_SUBPATHS.map((subpath) => [`workflow${subpath}`, `perdure${subpath}`]),
  ["workflow/internal/errors", "perdure/errors"],
  ["@workflow/errors", "perdure/errors"],
  ["@workflow/serde", "perdure/serde"],
  ...Object.entries(CORE_MODULES).map(([name, subpath]) => [name, `perdure${subpath}`]),
];

export const TYPES_FILE = "perdure-env.d.ts";

export const MODULE_TYPES = `// The build resolves these modules to Perdure, and this file tells TypeScript so.
${aliases.map(([name, target]) => `declare module "${name}" {\n  export * from "${target}";\n}\n`).join("")}`;
