// `npm start`: serves the showcase with `wrangler dev`, to which any arguments go, and shows how to try it.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import path from "node:path";
import { Draft } from "../src/cli/init/draft.ts";
import { addToken } from "../src/cli/init/local-files.ts";
import { readLocalVariables } from "../src/compiler/local-variables.ts";
import { derivedRunId } from "../src/journal/ids.ts";
import "./generate.ts";

const ORDER = "workflow//./examples/showcase/src/workflows/order//order";
const root = path.resolve(import.meta.dirname, "..");

function prepareSecrets(): string {
  const draft = new Draft(root);
  addToken(draft);
  if (!/^\s*(export\s+)?PAYMENT_WEBHOOK_SECRET\s*=/m.test(draft.read(".dev.vars") ?? "")) {
    draft.appendLines(".dev.vars", [`PAYMENT_WEBHOOK_SECRET=${randomBytes(24).toString("hex")}`]);
  }
  for (const line of [...draft.save(), ...draft.notes]) console.log(line);
  return readLocalVariables(root).WORKFLOW_API_TOKEN ?? "";
}

const quoted = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;

async function instructions(origin: string, token: string): Promise<string> {
  const curl = `curl -sS -H ${quoted(`Authorization: Bearer ${token}`)}`;
  const runs = `${origin}/_workflow/api/runs`;
  // A key fixes the run's id, so the second line can be complete before the first has been run.
  const idempotencyKey = randomBytes(4).toString("hex");
  const runId = await derivedRunId("key", ORDER, idempotencyKey);
  return `
Start an order:

  ${curl} ${quoted(runs)} -d ${quoted(JSON.stringify({ workflow: "order", args: ["A-1001"], idempotencyKey }))}

Wait for its result:

  ${curl} ${quoted(`${runs}/${runId}?wait=30s`)}

Start another, and follow its steps:

  npx perdure start order A-1002 --wait --url ${quoted(origin)}

See them in the dashboard, where the token is ${token}:

  ${origin}/_workflow
`;
}

const token = prepareSecrets();
const wrangler = spawn(process.execPath, ["node_modules/wrangler/bin/wrangler.js", "dev", ...process.argv.slice(2)], {
  cwd: root,
  // Wrangler's build command needs this Node, whichever is first on the path.
  env: { ...process.env, PATH: [path.dirname(process.execPath), process.env.PATH].join(path.delimiter) },
  // Wrangler keeps the terminal, and says on the extra channel when it is ready.
  stdio: ["inherit", "inherit", "inherit", "ipc"],
});

wrangler.on("message", async function onMessage(message) {
  const { event, ip, port } = typeof message === "string" ? JSON.parse(message) : message;
  if (event !== "DEV_SERVER_READY") return;
  wrangler.off("message", onMessage);
  const host = ["0.0.0.0", "::", "*"].includes(ip) ? "localhost" : ip.replace(/^[^[].*:.*|^:.*/, "[$&]");
  const scheme = /--local-protocol[= ]https/.test(process.argv.join(" ")) ? "https" : "http";
  console.log(await instructions(`${scheme}://${host}:${port}`, token));
});
for (const signal of ["SIGINT", "SIGTERM"] as const) process.on(signal, () => wrangler.kill(signal));
wrangler.on("exit", (code) => process.exit(code ?? 0));
