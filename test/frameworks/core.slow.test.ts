// The core that the adapters share, with no framework installed.
import fs from "node:fs";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { expect, onTestFinished, test, vi } from "vitest";
import { ENTRY } from "../../src/cli/init/templates.ts";
import { addAutoImports } from "../../src/frameworks/auto-imports.ts";
import { DevServer } from "../../src/frameworks/dev/server.ts";
import { clientFileOf } from "../../src/frameworks/routes-client.ts";
import { perdure as sveltekit } from "../../src/frameworks/sveltekit.ts";
import { replaceEntry } from "../../src/frameworks/worker-entry.ts";
import { buildWorkflows, prepareRoutes } from "../../src/frameworks/workflows-build.ts";
import { CHECKOUT, eventually, makeProject, read, run, writeFiles } from "../install/project.ts";
import { OFFLINE } from "../support/offline.ts";

const WRANGLER = {
  name: "shop",
  main: "out/worker.js",
  compatibility_date: "2026-10-01",
  compatibility_flags: ["nodejs_compat"],
  assets: { directory: "not-built-yet" },
  durable_objects: {
    bindings: [
      { name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" },
      { name: "CACHE", class_name: "FrameworkCache" },
    ],
  },
  migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject", "FrameworkCache"] }],
  d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "index" }],
};

function makeApp(files, imports = {}, isDev = false) {
  const root = makeProject({ "wrangler.json": JSON.stringify(WRANGLER), "perdure.worker.ts": ENTRY, ...files });
  return { root, isDev, stepImports: () => ({ requestOnly: /^kit\//, ...imports }) };
}

const build = (app) => buildWorkflows(app, `${app.root}/.perdure`);
const flow = (
  name,
  body = "",
  head = "",
) => `${head}\nexport async function ${name}() { "use workflow"; return ${name}Step(); }
  async function ${name}Step() { "use step"; ${body} }`;

/** Runs code in Node as a route would, with the routes' client as `client`. */
const inRoute = async (app, code) =>
  (
    await run(
      app.root,
      process.execPath,
      "--input-type=module",
      "-e",
      `import * as client from "${pathToFileURL(clientFileOf(app))}"; try { console.log(await (${code})) } catch (error) { console.log(error.message) }`,
    )
  ).trim();

test("workflows are found in any folder, and in the packages that routes import", async () => {
  const app = makeApp({
    "routes/a.ts": `import "kit/headers"; import "only-the-framework-knows"; import "./a.css"; import "billing"; import "../../shared/mail";`,
    "jobs/nightly.ts": flow("nightly"),
    "../shared/mail.ts": flow("mail"),
    "node_modules/billing/package.json": `{ "name": "billing", "type": "module", "peerDependencies": { "workflow": "*" } }`,
    "node_modules/billing/index.js": flow("bill"),
  });
  const code = fs.readFileSync((await build(app)).outfile, "utf8");
  for (const id of ["./jobs/nightly//nightly", "../shared/mail//mail", "billing/index//bill"])
    expect(code).toContain(`workflow//${id}`);
});

test("an import that steps cannot use fails the build only if they reach it", async () => {
  const helpers = `import { cookies } from "kit/headers";\nexport const user = () => cookies();\nexport const plain = () => 1;`;
  const using = (name) =>
    makeApp({ "helpers.ts": helpers, "a.ts": flow("a", `return ${name}()`, `import { ${name} } from "./helpers";`) });
  expect((await build(using("plain"))).ids).toContain("workflow//./a//a");
  await expect(build(using("user"))).rejects.toThrow(/cannot use "kit\/headers".*Use it in a route.*helpers.ts:1/s);
  const component = makeApp({ "a.ts": flow("a", "return Mail", `import Mail from "./mail.svelte";`) });
  await expect(build(component)).rejects.toThrow("only the framework's bundler can load it");
});

test("an import that cannot be resolved fails the build, with the fix", async () => {
  const app = makeApp({ "route.ts": `import "./a"`, "a.ts": flow("a", "return x", `import x from "%/x";`) });
  await expect(build(app)).rejects.toThrow(/Could not resolve "%\/x".*a.ts:1.*"paths" in tsconfig.json/s);
});

test.each([
  ["a syntax error", flow("a", "const = 1")],
  ["a missing import", flow("a", "return x", `import x from "./gone";`)],
  ["a misplaced directive", flow("a").replace("async ", "")],
])("%s in a workflows folder fails a build, though nothing imports the file", async (_, code) => {
  await expect(build(makeApp({ "src/workflows/a.ts": code }))).rejects.toThrow(/src\/workflows\/a.ts:\d/);
  const draft = await build(makeApp({ "src/drafts/a.ts": code }));
  expect(draft.warnings.join()).toContain("its workflows are left out");
});

test("auto-imports are written out, and move no line", () => {
  const known = new Map(["db", "shadowed", "config"].map((name) => [name, { name, from: "utils" }]));
  const code = addAutoImports(
    `import {\n  config as c } from "#imports";\nconst shadowed = db(c, URL);\nshadowed();`,
    "a.ts",
    known,
    ["#imports"],
  );
  expect(code.split("\n").slice(2)).toEqual([
    "const shadowed = db(c, URL);",
    "shadowed();",
    `import { db as db } from "utils";`,
    `import { config as c } from "utils";`,
  ]);
});

test("a build moves the framework's Worker aside, and has nothing of the dev server's", async () => {
  const app = makeApp({
    "a.ts": flow("a"),
    "out/worker.js": `export { default } from "./server.js"; import("../x.js");`,
  });
  await prepareRoutes(app);
  await replaceEntry(app, `${app.root}/out/worker.js`, `${app.root}/.perdure`);
  expect(read(app.root, ".perdure/framework.mjs")).toBe(
    `export { default } from "../out/server.js"; import("../x.js");`,
  );
  expect(read(app.root, "out/worker.js")).toContain(`export { WorkflowRunObject } from "../.perdure/workflows.js"`);
  for (const file of ["workflows.js", "routes/client.mjs"])
    expect(read(app.root, `.perdure/${file}`)).not.toContain("_perdure/call");
  expect(await inRoute(app, `client.start({ workflowId: "workflow//./a//a" })`)).toContain(
    "not while a page is prerendered",
  );
  // The framework's process keeps its own globals, which in the Worker are wrapped in proxies.
  expect(await inRoute(app, `(await import("node:util")).types.isProxy(fetch)`)).toBe("false");
});

test("SvelteKit's build does not replace a main that its adapter did not write", async () => {
  const { root } = makeApp({ "out/worker.js": "the app's own" });
  const plugins: any[] = sveltekit();
  plugins[0].configResolved({ root, command: "build" });
  await plugins[0].buildApp.handler();
  await expect(plugins[1].buildApp.handler()).rejects.toThrow("this build did not write");
  expect(read(root, "out/worker.js")).toBe("the app's own");
});

test("a dev server runs the latest edit, shows a build error, and answers only calls with its key", async () => {
  for (const [name, value] of Object.entries(OFFLINE)) vi.stubEnv(name, value);
  const imports = {
    aliases: [{ find: "~", replacement: "./lib" }],
    modules: { "kit-env": "export default 'made up'" },
    variables: { A: "a" },
  };
  const head = `import made from "kit-env"; import note from "~/note.md?raw";`;
  const app = makeApp(
    {
      "a.ts": flow("a", "return [made, note, process.env.A].join()", head),
      "lib/note.md": "noted",
      "route.ts": `import "./a"`,
    },
    imports,
    true,
  );
  const server = await DevServer.start(app, () => undefined);
  onTestFinished(() => server.close());
  const result = () => inRoute(app, `(await client.start({ workflowId: "workflow//./a//a" })).returnValue`);
  expect(await result()).toBe("made up,noted,a");

  for (const headers of [{}, { "x-perdure-key": "0".repeat(48) }]) {
    expect((await fetch(`${server.url}/_perdure/call`, { method: "POST", headers })).status).toBe(404);
  }
  writeFiles(app.root, { "a.ts": flow("a").replace("async ", "") });
  await eventually(async () => expect(await result()).toMatch(/must be async.*a.ts:2/s));
  writeFiles(app.root, { "a.ts": flow("a", `return "edited"`) });
  await eventually(async () => expect(await result()).toBe("edited"));
});

test("a dev server recovers when a file that it does not watch mends the build", async () => {
  for (const [name, value] of Object.entries(OFFLINE)) vi.stubEnv(name, value);
  const app = makeApp(
    { "a.ts": flow("a", "return rates", `import rates from "./rates.json";`), "route.ts": `import "./a"` },
    {},
    true,
  );
  const server = await DevServer.start(app, () => undefined);
  onTestFinished(() => server.close());
  const result = () => inRoute(app, `(await client.start({ workflowId: "workflow//./a//a" })).returnValue`);
  expect(await result()).toContain("Could not resolve");
  writeFiles(app.root, { "rates.json": "42" });
  expect(await result()).toBe("42");
});

test("the build warns of each declaration whose effect routes would miss, and of no other", async () => {
  const lost = {
    direct: "enrol('a')",
    indirect: "jobs.enrolAll(['a'])",
    awaited: "await enrolLater('a')",
    constructed: "new Job('a')",
    method: "board.pin('a')",
    argument: "into(names, 'a')",
    local: "note('a')",
    global: "announce('a')",
  };
  const harmless = {
    client: "connect('eu')",
    lazy: "database()",
    guarded: "mailer()",
    cached: "regional('eu')",
    later: "deferred('a')",
    ofSteps: "tally()",
  };
  const declared = Object.entries({ ...lost, ...harmless });
  const head = `import * as jobs from "../jobs";
    import { enrol, enrolLater, Job, board, into, names, announce, connect, database, mailer, regional, deferred } from "../jobs";
    const notes = []; const note = (text) => notes.push(text); export const allNotes = () => notes;
    let count = 0; const tally = () => ++count;
    export const kept = enrol("kept");
    ${declared.map(([name, value]) => `const ${name} = ${value};`).join("\n")}`;
  const app = makeApp({
    "jobs.ts": `const all = new Set(), regions = new Map(); let db, mail;
      export const list = () => [...all], names = [], close = () => [db?.end(), mail?.end()];
      export function enrol(job) { all.add(job); return job; }
      export const enrolAll = (jobs) => jobs.map((job) => enrol(job));
      export async function enrolLater(job) { await 0; return enrol(job); }
      export class Job { constructor(name) { all.add(name); } }
      export const board = { pins: [], pin(job) { this.pins.push(job); } };
      export const into = (list, job) => list.push(job);
      export function announce(job) { globalThis.latestJob = job; }
      export const connect = (region) => ({ region });
      export const database = () => (db ??= connect("db"));
      export function mailer() { if (!mail) mail = connect("mail"); return mail; }
      export function regional(name) { if (!regions.has(name)) regions.set(name, connect(name)); return regions.get(name); }
      export const deferred = (job) => () => enrol(job);`,
    "workflows/order.ts": flow("order", `return [kept, count, ${declared.map(([name]) => name)}]`, head),
  });
  const warnings = (await build(app)).warnings.join("");
  expect([...warnings.matchAll(/Export `(\w+)` to keep it in routes/g)].map(([, name]) => name)).toEqual(
    Object.keys(lost),
  );
  expect(warnings).toMatch(/`direct`.* at jobs.ts:3/);
});

test("the build reads packages for such effects too, and says nothing of schemas and clients", async () => {
  const lost = {
    direct: "enrol('a')",
    renamed: "jobs.enlist('a')",
    visited: "['a'].map(enrol)",
    helped: "helper('a')",
    constructed: "new Job('a')",
    method: "board.pin('a')",
    made: "record('a')",
    curried: "task('a')(() => {})",
    global: "announce('a')",
    required: "legacy.enrol('a')",
    aliased: "model('a')",
    dispatched: "jobs.act('enrol', 'a')",
    unreadable: "jobs.picked('a')",
  };
  const harmless = {
    schema: "z.object({ id: z.string().describe('a') })",
    client: "new Client('key').setRegion('eu')",
    factory: "connect('eu')",
    lazy: "database()",
    limit: "pLimit(2)",
  };
  const declared = Object.entries({ ...lost, ...harmless });
  const head = `import * as jobs from "jobs"; import legacy from "legacy";
    import { enrol, Job, board, record, task, announce, Client, connect, database } from "jobs";
    import { z } from "zod"; import pLimit from "p-limit";
    const helper = (job) => enrol(job); const { model } = legacy;
    ${declared.map(([name, value]) => `const ${name} = ${value};`).join("\n")}`;
  const app = makeApp({
    "node_modules/jobs/package.json": `{ "type": "module" }`,
    "node_modules/jobs/index.js": `export * from "./jobs.js"; export { enrol as enlist } from "./jobs.js";`,
    "node_modules/jobs/jobs.js": `const all = new Set(), keys = new WeakMap(); let db, made = 0;
      const into = (set, job) => set.add(job);
      export function enrol(job) { into(all, job); return job; }
      export class Job { constructor(name) { enrol(name); } }
      class Board { pins = []; pin(job) { this.pins.push(job); } }
      export const board = new Board();
      const recorder = (list = []) => (job) => list.push(job);
      export const record = recorder(), task = (name) => (body) => enrol([name, body]);
      export function announce(job) { globalThis.latestJob = job; }
      const verbs = { enrol }; export const act = (verb, job) => verbs[verb](job), [picked] = Object.values(verbs);
      export class Client { constructor(key) { keys.set(this, key); this.id = ++made; } setRegion(region) { this.region = region; return this; } }
      export const connect = (region) => new Client("key").setRegion(region), database = () => (db ??= connect("db"));`,
    "node_modules/legacy/package.json": "{}",
    "node_modules/legacy/index.js": `module.exports = require("./all.js");`,
    "node_modules/legacy/all.js": `const all = {}; exports.enrol = function (job) { all[job] = 1; };
      exports.model = (name) => exports.enrol(name);`,
    "workflows/order.ts": flow("order", `return [${declared.map(([name]) => name)}]`, head),
  });
  for (const name of ["zod", "p-limit"])
    fs.symlinkSync(path.join(CHECKOUT, "node_modules", name), path.join(app.root, "node_modules", name));
  const warnings = (await build(app)).warnings.join("");
  expect([...warnings.matchAll(/Export `(\w+)` to keep it in routes/g)].map(([, name]) => name)).toEqual(
    Object.keys(lost),
  );
  expect(warnings).toMatch(/`direct`.* at .*jobs\/jobs.js:2/);
});
