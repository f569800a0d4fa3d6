// Each app in apps/, with apps/shared laid over it, from `npm install` to a served build. Choose some with -t.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { frozenVersions } from "../install/frozen.ts";
import { finishRun, tarball } from "../install/package.ts";
import {
  ask,
  eventually,
  installVitest,
  makeProject,
  read,
  run,
  sampleIn,
  serve,
  tool,
  wranglerDev,
  writeFiles,
} from "../install/project.ts";

/** The apps pin their own dependencies, and this date pins the rest. */
const PUBLISHED_BEFORE = "2026-12-21";

/**
 * `settings` is what flows/settings.ts reads in a step. `requestOnly` is an import that a step cannot use. `testsIn` is
 * a folder for the documented tests. `fallback` is what a browser gets in place of a route, once the app is built.
 */
const APPS = [
  { name: "next", settings: ["aliased", "green", "tea", "Hello"], requestOnly: ["cookies", "next/headers"] },
  {
    name: "sveltekit",
    settings: ["aliased", "green", 5, false],
    requestOnly: ["getRequestEvent", "$app/server"],
    testsIn: "src",
    fallback: "404 Not Found",
  },
  {
    name: "nuxt",
    settings: ["aliased", "green", "tea", "function"],
    requestOnly: ["useStorage", "#imports"],
    testsIn: "server",
  },
  { name: "react-router", settings: ["aliased", "green"], testsIn: "app" },
  { name: "tanstack-start", settings: ["aliased", "green"] },
  { name: "vinext", settings: ["aliased", "green"] },
  { name: "astro", settings: ["aliased", "Hello"] },
];

const perdure = (root, ...args) => run(root, "npx", "--no-install", "perdure", ...args);

async function install(name) {
  const root = makeProject();
  for (const folder of [name, "shared"])
    fs.cpSync(path.join(import.meta.dirname, "apps", folder), root, { recursive: true });
  await run(
    root,
    "npm",
    "install",
    "--prefer-offline",
    "--no-audit",
    "--no-fund",
    `--before=${PUBLISHED_BEFORE}`,
    "--install-links",
    "./billing",
    await tarball(),
  );
  await perdure(root, "init");
  expect(await perdure(root, "init")).toContain("No file needed a change.");
  return root;
}

async function call({ origin }, ...args) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(args) };
  const response = await fetch(`${origin}/api/call`, { ...request, signal: AbortSignal.timeout(60_000) });
  const text = await response.text();
  expect(response.status, text).toBe(200);
  return JSON.parse(text);
}

/** Starts an order, and takes it as far as its approval. */
async function placeOrder(server) {
  const id = crypto.randomUUID();
  const { value, error } = await call(server, "order", id);
  expect(error).toBeUndefined();
  expect(new URL(value.webhook).port).toBe(new URL(server.origin).port);
  const paid = await fetch(server.origin + new URL(value.webhook).pathname, { method: "POST", body: "paid" });
  expect(paid.status).toBe(202);
  return { id, runId: value.runId };
}

async function finishOrder(server) {
  const { id, runId } = await placeOrder(server);
  await eventually(async () => expect(await call(server, "approve", id, { by: "Ada" })).toEqual({ value: runId }));
  return (await call(server, "result", runId)).value;
}

async function expectWorking(root, server, expected) {
  expect(await (await fetch(server.origin)).text()).toContain("Home page");
  expect(await ask(server, "GET", "/_workflow", "navigate")).toContain("<title>Perdure</title>");
  expect(await finishOrder(server)).toEqual(expected);
  expect(await call(server, "approve", "none", {})).toEqual({ error: expect.stringContaining("Who by?") });
  expect(await call(server, "approve", "none", { by: "Ada" })).toEqual({ error: "no hook" });
  expect(await call(server, "greet")).toEqual({ value: "Hello" });
  for (let runs = 0; runs < 2; runs++) expect(await call(server, "bill")).toEqual({ value: [1, 1] });

  const page = await (await fetch(`${server.origin}/_workflow`)).text();
  const script = await fetch(new URL(/<script[^>]* src="([^"]+)"/.exec(page)[1], server.origin));
  expect(script.headers.get("content-type")).toContain("javascript");
  expect((await fetch(`${server.origin}/_workflow/api/runs`)).status).toBe(401);
  const token = /WORKFLOW_API_TOKEN=(\w+)/.exec(read(root, ".dev.vars"))[1];
  const signIn = { method: "POST", headers: { authorization: `Bearer ${token}` } };
  const [cookie] = (await fetch(`${server.origin}/_workflow/session`, signIn)).headers.get("set-cookie").split(";");
  expect((await fetch(`${server.origin}/_workflow/api/runs`, { headers: { cookie } })).status).toBe(200);
  expect(await finishRun(root, server.origin, "hello", ["you"])).toMatchObject({ output: "Hello, you!" });
  const { error } = await finishRun(root, server.origin, "broken", []);
  expect([error.stack, error.cause.stack]).toEqual([
    expect.stringMatching(/^Error: No card\n {4}at broken \(flows\/broken.ts:8:\d+\)$/),
    expect.stringMatching(/^TypeError: .*\n {4}at readCard \(flows\/broken.ts:14:\d+\)$/),
  ]);
}

async function expectRefusal(root, server, [name, from]) {
  const saved = read(root, "flows/settings.ts");
  const step = `import { ${name} } from "${from}";\nexport async function readSettings() { "use step"; return ${name}(); }`;
  writeFiles(root, { "flows/settings.ts": step });
  const message = /Workflows and steps cannot use .*Use it in a route.*flows\/settings.ts:1/s;
  await eventually(async () => expect((await call(server, "order", "x")).error).toMatch(message));
  expect(server.log).toMatch(message);
  writeFiles(root, { "flows/settings.ts": saved });
}

async function develop(root, { requestOnly }, expected) {
  const server = await serve(root, "npm", "run", "dev", "--");
  await eventually(async () => expect((await call(server, "greet")).value).toBe("Hello"));
  await expectWorking(root, server, { ...expected, version: 1 });
  if (requestOnly) await expectRefusal(root, server, requestOnly);

  writeFiles(root, { "flows/order.ts": read(root, "flows/order.ts").replace("version = 1", "version = 2") });
  await eventually(async () => expect(await finishOrder(server)).toEqual(expected));
  writeFiles(root, { "jobs/added.ts": `export async function added() { "use workflow"; return "new"; }` });
  await eventually(async () => expect((await finishRun(root, server.origin, "added", [])).output).toBe("new"));
  expect(server.log).not.toMatch(/could not be resolved|Failed to run dependency scan|\[perdure\].*cannot be followed/);
  await server.stop();
}

async function serveBuild(root, { fallback }, expected) {
  await run(root, "npm", "run", "build");
  const wrangler = `${root}/node_modules/.bin/wrangler`;
  await run(root, wrangler, "deploy", "--dry-run", "--outdir", ".wrangler/upload");
  const uploaded = fs.globSync(".wrangler/upload/**/*.{js,mjs}", { cwd: root }).map((file) => read(root, file));
  expect(uploaded.some((code) => code.includes("WorkflowRunObject"))).toBe(true);
  expect(uploaded.some((code) => /_perdure\/call|WORKFLOW_DEV_KEY/.test(code))).toBe(false);

  const first = await wranglerDev(root, wrangler);
  await expectWorking(root, first, expected);
  expect(await ask(first, "GET", "/", "navigate")).toContain(fallback ?? "Home page");
  const { id, runId } = await placeOrder(first);
  await eventually(async () =>
    expect(await perdure(root, "inspect", runId, "--url", first.origin)).toContain(`approval:${id}`),
  );
  await perdure(root, "check", runId, "--no-build", "--save", "histories", "--url", first.origin);
  await first.stop();

  // The steps now run in an isolate where the framework has handled no request.
  const second = await wranglerDev(root, wrangler);
  await perdure(root, "resume-hook", `approval:${id}`, '{ by: "Ada" }', "--url", second.origin);
  await eventually(async () => {
    const found = JSON.parse(await perdure(root, "inspect", runId, "--json", "--url", second.origin));
    expect(found.output?.settings).toEqual(expected.settings);
  });
  expect(await finishRun(root, second.origin, "bill", [])).toMatchObject({ output: [1, 1] });
  await deployOver(root, second, wrangler, expected);
}

async function deployOver(root, live, wrangler, expected) {
  const { id, runId } = await placeOrder(live);
  const keeping = await frozenVersions(root, live);
  await live.stop();
  const changed = read(root, "flows/order.ts").replace("version = 2", "version = 3").replace("* 2", "* 3");
  writeFiles(root, { "flows/order.ts": changed.replaceAll("announce(", "publish(") });
  const deploy = ["npx", "--no-install", "perdure", "deploy", "--dry-run", "--no-check"];
  expect(await run(root, "env", keeping, ...deploy)).toMatch(/Kept +\w{16}.*--dry-run: exiting/s);

  const next = await serve(root, "env", keeping, wrangler, "dev", "--ip", "127.0.0.1", "--inspector-port=0");
  await eventually(async () => expect(await call(next, "approve", id, { by: "Ada" })).toEqual({ value: runId }));
  expect((await call(next, "result", runId)).value).toEqual(expected);
  expect(await finishOrder(next)).toEqual({ ...expected, version: 3, total: 63 });
  await next.stop();
}

async function testAndTypeCheck(root, { testsIn }) {
  const imports = `import { cloudflareTest } from "@cloudflare/vitest-plugin";\nimport { perdure } from "perdure/vite";\n`;
  const config = fs.readdirSync(root).find((name) => name.startsWith("wrangler."));
  const main = fs.existsSync(`${root}/perdure.worker.ts`) ? "perdure.worker.ts" : "test/worker.ts";
  const sample = sampleIn("docs/frameworks.md", "cloudflareTest");
  writeFiles(root, {
    "vitest.config.mts": imports + sample.replace("wrangler.jsonc", config).replace("perdure.worker.ts", main),
    "test/worker.ts": `export { WorkflowRunObject } from "perdure/worker";`,
    "test/env.ts": `export const COLOUR = "green", LIMIT = 5;`,
    [`${testsIn}/trial.test.ts`]: sampleIn("docs/testing.md", "perdure/testing"),
    [`${testsIn}/mistake.ts`]: `import { sleep } from "workflow";\nsleep(true);`,
  });
  expect(await run(root, "npx", "--no-install", "vitest", "run", "--testTimeout=60000")).toMatch(/Tests +2 passed/);

  // These small apps lack the types of their frameworks and of the platform, so they have other errors.
  const printed = await run(root, tool("tsc"), "--build", "--noEmit").catch(({ message }) => message);
  const errors = printed.replaceAll(root, "").split("\n");
  expect(errors.filter((line) => /mistake.ts\(2,/.test(line))).not.toEqual([]);
  expect(errors.filter((line) => /error TS/.test(line) && /perdure|workflow|trial/.test(line))).toEqual([]);
  fs.rmSync(`${root}/${testsIn}/mistake.ts`);
}

test.each(APPS)("$name", async (app) => {
  const root = await install(app.name);
  // Later, npm would prune what SvelteKit generates in node_modules. It also makes `billing` a link, as in a workspace.
  if (app.testsIn) await installVitest(root);
  const expected = { version: 2, paid: "paid", by: "Ada", total: 42, settings: app.settings, greeting: "Hello" };
  await develop(root, app, expected);
  await serveBuild(root, app, expected);
  if (app.testsIn) await testAndTypeCheck(root, app);

  await expect(perdure(root, "check", "histories")).rejects.toThrow("1 would stall");

  writeFiles(root, { "workflows/broken.ts": `import "./gone";\nexport async function broken() { "use workflow"; }` });
  await expect(run(root, "npm", "run", "build")).rejects.toThrow(/workflows\/broken.ts/);
});
