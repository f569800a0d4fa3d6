import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { API_TOKEN, DevServer } from "../support/dev-server.ts";
import { MAIN, perdure, temporaryFolder, writeFiles } from "./perdure.ts";

const project = temporaryFolder();
const scratch = path.join(project, "tmp");
const calls = [];
/** The world that steps act on. */
const outside = http.createServer((request, response) => response.end(String(calls.push(request.url))));
const runs = {};
let server: DevServer;

// A step that ran would also leave a mark in its isolate, which makes the next replay take another path.
const steps = () => `
async function visit(name) {
  globalThis.hasRunAStep = true;
  await fetch("http://127.0.0.1:${outside.address().port}/" + name);
}
export async function reserve() { "use step"; await visit("reserve"); }
export async function audit() { "use step"; await visit("audit"); }
export async function ship() { "use step"; await visit("ship"); throw new Error("Not yet"); }
ship.retryDelay = "1 day";
export const isMarked = () => globalThis.hasRunAStep && globalThis.isEdited;
`;

const workflow = (name, body) => `
import { createHook, createWebhook, patched, sleep } from "workflow";
import { audit, isMarked, reserve, ship } from "./steps.js";
export async function ${name}() {
  "use workflow";
  if (isMarked()) await sleep(1);
  ${body}
}`;

const entry = (modules, more = "") => `
import { env, WorkflowEntrypoint } from "cloudflare:workers";
import { bindWorkflow, workflowRouter } from "perdure/worker";
${modules.map((name) => `import "./${name}.js";`).join("\n")}
export { WorkflowRunObject } from "perdure/worker";
export default workflowRouter();
class Billing extends WorkflowEntrypoint { async run(_, step) { await step.sleep("rest", "1 day"); } }
${more}`;

const BIND = 'bindWorkflow("BILLING", Billing);';
const EDITED = `globalThis.isEdited = true;
if (!env.AI || !env.QUEUE || env.LOCAL_SECRET !== "s" || env.REGION !== "eu") throw new Error("A binding is missing.");`;

function writeApp(files, build = true) {
  const config = {
    name: "shop",
    main: build ? ".perdure/index.js" : "src/index.js",
    build: build ? { command: `"${process.execPath}" "${MAIN}" build src/index.js` } : undefined,
    compatibility_date: "2026-11-01",
    compatibility_flags: ["nodejs_compat"],
    vars: { REGION: "eu" },
    ai: { binding: "AI" },
    queues: { producers: [{ binding: "QUEUE", queue: "jobs" }] },
  };
  fs.rmSync(path.join(project, "src"), { recursive: true, force: true });
  writeFiles(project, { "wrangler.json": JSON.stringify(config), "src/steps.js": steps(), ...files });
}

const ORIGINAL = {
  "src/order.js": workflow("order", "await reserve(); await createHook(); await audit();"),
  "src/refund.js": workflow("refund", "await reserve(); await sleep('30d');"),
  "src/delivery.js": workflow("delivery", "await ship();"),
  "src/signed.js": workflow(
    "signed",
    `const { headers } = await createWebhook({ token: "signed" });
    if (headers.get("authorization") === "Bearer hunter2") await sleep(1);`,
  ),
  "src/index.js": entry(["order", "refund", "delivery", "signed"], BIND),
};

const SAFE = {
  ...ORIGINAL,
  "src/order.js": workflow("order", "const held = await reserve(); await createHook(); await ship(); return held;"),
  "src/refund.js": workflow("refund", "if (patched('audit')) await audit(); await reserve(); await sleep('30d');"),
  "src/index.js": entry(["order", "refund", "delivery"], BIND + EDITED),
};

const BREAKING = {
  "src/order.js": workflow("order", "await audit(); await reserve(); await createHook();"),
  "src/moved.js": ORIGINAL["src/refund.js"],
  "src/delivery.js": ORIGINAL["src/delivery.js"],
  "src/index.js": entry(["order", "moved", "delivery"], EDITED),
};

async function api(route, body = undefined) {
  const init = body && { method: "POST", body: JSON.stringify(body) };
  return (await server.fetch(`/_workflow/api${route}`, init)).json();
}

const check = (...args) => perdure(["check", ...args], { cwd: project, env: { TMPDIR: scratch } }).done;

beforeAll(async () => {
  await once(outside.listen(0, "127.0.0.1"), "listening");
  fs.mkdirSync(scratch);
  writeFiles(project, { ".dev.vars": `WORKFLOW_API_TOKEN=${API_TOKEN}\nLOCAL_SECRET=s\n` });
  writeApp(ORIGINAL);
  server = await DevServer.launch({ entry: path.join(project, "src/index.js"), root: project });
  for (const name of ["order", "refund", "delivery", "BILLING"])
    runs[name] = (await api("/runs", { workflow: name })).runId;
  runs.later = (await api("/runs", { workflow: "delivery", startAt: "1 day" })).runId;
  runs.cancelled = (await api("/runs", { workflow: "order", startAt: "1 day" })).runId;
  await api(`/runs/${runs.cancelled}/cancel`, {});
  const isReady = async () => {
    expect((await api("/runs?status=pending,running")).data).toHaveLength(5);
    for (const name of ["order", "refund", "delivery"])
      expect((await api(`/runs/${runs[name]}`)).activity).toBe("waiting");
  };
  await vi.waitFor(isReady, { timeout: 60_000, interval: 100 });
});

afterAll(async () => {
  await server?.close();
  outside.close();
  fs.rmSync(project, { recursive: true });
});

function expectNoTrace() {
  expect(calls.toSorted()).toEqual(["/reserve", "/reserve", "/ship"]);
  expect(fs.readdirSync(scratch).filter((name) => /^(perdure|miniflare)/.test(name))).toEqual([]);
  expect(fs.existsSync(path.join(project, ".wrangler/state"))).toBe(false);
}

test("a harmless edit and one behind patched() pass, against a Worker and from the files that it saved", async () => {
  writeApp(SAFE);
  const live = await check("--url", server.origin, "--save", "histories");
  expect(live, live.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("5 runs: none would stall") });
  expect(fs.readdirSync(path.join(project, "histories"))).toHaveLength(5);

  // As an app built by Vite is configured.
  writeApp(SAFE, false);
  const saved = await check("histories", "--json");
  expect(saved.code, saved.stderr).toBe(0);
  expect(JSON.parse(saved.stdout)).toEqual({ checked: 5, notReplayed: 1, stalls: [] });
  expectNoTrace();
});

test("a breaking edit, a moved file and a dropped binding are caught, both ways", async () => {
  writeApp(BREAKING);
  const live = await check("--url", server.origin, "--save", "again", "--json");
  expect(live.code, live.stderr).toBe(2);
  expect(Object.fromEntries(JSON.parse(live.stdout).stalls.map(({ runId, reason }) => [runId, reason]))).toEqual({
    [runs.order]: expect.stringMatching(/reserve.*audit/),
    [runs.refund]: expect.stringMatching(/src\/refund\/\/refund is not registered/),
    [runs.BILLING]: expect.stringContaining("BILLING is not registered"),
  });

  const saved = await check(...["order", "refund", "delivery"].map((name) => `again/${runs[name]}.json`));
  expect(saved.code, saved.stderr).toBe(2);
  expect(saved.stdout).toMatch(/reserve.*audit.*is not registered.*Checked 3 runs: 2 would stall/s);
  expectNoTrace();
  expect((await api("/runs?stalled=true")).data).toEqual([]);
});

test("a replay gets a webhook's credentials, and a saved history has them only on request", async () => {
  writeApp(ORIGINAL);
  const { runId } = await api("/runs", { workflow: "signed" });
  const call = () =>
    server.fetch("/.well-known/workflow/v1/webhook/signed", { headers: { authorization: "Bearer hunter2" } });
  await vi.waitFor(async () => expect((await call()).status).toBe(202), { timeout: 20_000 });
  await api(`/runs/${runId}?wait=20s`);
  const saved = () => fs.readFileSync(path.join(project, `signed/${runId}.json`), "utf8");
  const save = [runId, "signed", "--url", server.origin, "--save", "signed"];
  expect((await check(...save)).stdout).toMatch(/^signed.*--keep-credentials.*2 runs: 1 would stall/s);
  expect(saved()).not.toContain("hunter2");
  // A history is saved before anything is built, so this need not wait for a build.
  await check(...save, "--keep-credentials", "--config", "missing.json");
  expect(saved()).toContain("hunter2");
});

test("an app that does not build or load is an error, and never a pass", async () => {
  const failures = {
    "The build failed": "export default {",
    "Broken at load": entry(["order"], 'throw new Error("Broken at load");'),
    WorkflowRunObject: "export default {};",
  };
  for (const [message, source] of Object.entries(failures)) {
    writeApp({ ...ORIGINAL, "src/index.js": source });
    const result = await check(runs.order, "--url", server.origin);
    expect(result).toMatchObject({ code: 1, stdout: "", stderr: expect.stringContaining(message) });
  }
  expectNoTrace();
});

test("so is a path that holds no history", async () => {
  writeFiles(project, { "empty/notes.txt": "" });
  const failures = { empty: "no histories", missing: "no file missing", "wrangler.json": "not a run's history" };
  for (const [source, message] of Object.entries(failures)) {
    expect(await check(source)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }
});
