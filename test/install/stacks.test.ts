// Stacks name the source's files and lines, whichever way the Worker is built and served.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { FAILURES, placeOf, sources } from "../stacks/app.ts";
import { archiveIn } from "../support/archive.ts";
import { API_TOKEN, DevServer } from "../support/dev-server.ts";
import {
  borrowPackages,
  CHECKOUT,
  eventually,
  makeProject,
  run,
  serve,
  tool,
  wranglerDev,
  writeFiles,
} from "./project.ts";

const SECRET = "card 4242";
const WRANGLER = {
  name: "app",
  compatibility_date: "2026-11-01",
  compatibility_flags: ["nodejs_compat"],
  vars: { WORKFLOW_API_TOKEN: API_TOKEN },
  durable_objects: { bindings: [{ name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" }] },
  migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject"] }],
  d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "index" }],
};
const define = { BUILT_FOR: '"shop"' };

async function api({ origin }, route: string, body?: object): Promise<any> {
  const headers = { authorization: `Bearer ${API_TOKEN}`, "content-type": "application/json" };
  const init = body && { method: "POST", body: JSON.stringify(body) };
  return (await fetch(`${origin}/_workflow/api${route}`, { headers, ...init })).json();
}

async function begin(server, way: string, token?: string): Promise<string> {
  const [, inClass] = way.split("class ");
  const request = inClass
    ? { workflow: "FLOW", args: [{ way: inClass, waits: !!token }] }
    : { workflow: "order", args: [way, SECRET, token ?? ""] };
  return (await api(server, "/runs", request)).runId;
}

const stacksIn = (error): string[] =>
  error?.stack ? [...new Set([error.stack, ...stacksIn(error.cause), ...(error.errors ?? []).flatMap(stacksIn)])] : [];

/** Every frame is the app's, a package's or a built-in's, and the app's are exactly the expected ones. */
async function expectFailure(server, runId: string, way: string, files: Record<string, string>): Promise<void> {
  const { error } = await api(server, `/runs/${runId}?wait=20s&stacks=true`);
  const { keepsNames = true, keepsNew = true } = server;
  const frames = stacksIn(error).map((stack) => stack.split("\n").filter((line) => /^ {4}at /.test(line)));
  const places = frames.map((lines) =>
    lines
      .filter((line) => !/\(<anonymous>\)$|[ (]node_modules\/.*(parser|older version)/.test(line))
      .map((line) => /src\/.*\d/.exec(line.replace(/\/src\//, ""))?.[0] ?? line),
  );
  const expected = FAILURES[way].map((each) =>
    each.map((frame) =>
      frame[1] && (keepsNew || frame[1] !== "new")
        ? placeOf(files, frame)
        : expect.stringContaining(placeOf(files, frame.slice(0, 1))),
    ),
  );
  expect.soft(places, `${way}\n${stacksIn(error).join("\n")}`).toEqual(expected);
  if (keepsNames && way === "first") expect.soft(frames[0].join()).toMatch(/at refuse .*at work /);
  if (keepsNames && way === "workflow") expect.soft(frames[0].join()).toMatch(/at numberOf .*at order /);
  if (way === "package") expect.soft(frames[0][0]).toMatch(/ \(node_modules\//);
}

async function expectAll(server, files: Record<string, string>): Promise<void> {
  for (const way of Object.keys(FAILURES)) await expectFailure(server, await begin(server, way), way, files);
}

const expectReadable = (server, files: Record<string, string>) =>
  expect
    .poll(() => server.log.replace(/^\W+|\[(WARNING|ERROR)\] /gm, ""), { timeout: 10_000 })
    .toContain(`RangeError: ${SECRET}\nat refuse (${placeOf(files, ["refuse", "new"])})`);

test.each([
  ["as it is", {}],
  ["minified", { minify: true }],
  ["minified, without names", { minify: true, keep_names: false }],
])("wrangler's bundle, %s, with an older version in it", async (_, config) => {
  const [first, second] = [sources("a"), sources("b", 3)];
  const root = makeProject(first);
  const entry = path.join(root, "src/index.ts");
  await using server = await DevServer.launch({ root, entry, config: { define, ...config } });
  Object.assign(server, { keepsNames: !("keep_names" in config) });
  const failedBefore = await begin(server, "helper");
  await expectFailure(server, failedBefore, "helper", first);
  const parked = await Promise.all(Object.keys(FAILURES).map(async (way) => [way, await begin(server, way, way)]));

  writeFiles(root, second);
  await server.kill();
  await server.build({ keep: archiveIn(path.join(server.folder, "index.js")) });
  await server.start();
  await expectAll(server, second);
  await expectReadable(server, second);
  await expectFailure(server, failedBefore, "helper", first);
  for (const [way, runId] of parked) {
    if (way.startsWith("class")) await api(server, `/runs/${runId}/events`, { type: "go" });
    else await eventually(async () => expect(await api(server, `/hooks/${way}`, {})).not.toHaveProperty("error"));
    await expectFailure(server, runId, way, first);
  }
});

test("wrangler's bundle, with flags that the build is not told of", async () => {
  const files = sources("a");
  const root = makeProject({ ...files, "wrangler.json": JSON.stringify({ ...WRANGLER, main: ".perdure/index.js" }) });
  await run(root, process.execPath, `${CHECKOUT}/src/cli/main.ts`, "build");
  const flags = ["--minify", '--define=BUILT_FOR:"shop"'];
  await run(root, tool("wrangler"), "deploy", "--dry-run", "--outdir=out", ...flags);
  // What is uploaded: no source map, and nothing of a dev server's.
  fs.rmSync(`${root}/out/index.js.map`);
  writeFiles(root, { "wrangler.json": JSON.stringify({ ...WRANGLER, main: "out/index.js", no_bundle: true }) });
  const server = await wranglerDev(root);
  await expectAll(server, files);
  expect(server.log).toContain('"event":"attempt_failed"');
  expect(server.log).not.toContain(SECRET);
});

const viteConfig = (build: object) => `import { cloudflare } from "@cloudflare/vite-plugin";
  import { perdure } from "${CHECKOUT}/src/vite.ts";
  export default { define: ${JSON.stringify(define)}, build: ${JSON.stringify(build)}, plugins: [perdure(), cloudflare({ inspectorPort: false })] };`;

function viteProject(files: Record<string, string>, build: object = {}): string {
  const wrangler = JSON.stringify({ ...WRANGLER, main: "src/index.ts" });
  const root = makeProject({ ...files, "wrangler.json": wrangler, "vite.config.ts": viteConfig(build) });
  borrowPackages(`${root}/..`);
  return root;
}

test("Vite's dev server", async () => {
  const files = sources("a");
  const root = viteProject(files);
  const server = await serve(root, tool("vite"), "dev", "--host", "127.0.0.1", "--strictPort");
  await expectAll(server, files);
  await expectReadable(server, files);

  const edited = sources("b", 3);
  writeFiles(root, Object.fromEntries(Object.entries(edited).filter(([name]) => name.startsWith("src/"))));
  await eventually(async () => {
    const { error } = await api(server, `/runs/${await begin(server, "class run")}?wait=20s`);
    expect(error.message).toBe("b");
  });
  await expectAll(server, edited);
});

test.each([
  ["as it is", {}],
  ["minified, without source maps", { minify: true, sourcemap: false }],
])("Vite's build, %s, with an older version in it", async (_, build) => {
  const [first, second] = [sources("a"), sources("b", 3)];
  const root = viteProject(first, build);
  await run(root, tool("vite"), "build");
  expect(fs.existsSync(`${root}/dist/app/index.js.map`)).toBe(!("sourcemap" in build));
  const live = await wranglerDev(root);
  const parked = await Promise.all(Object.keys(FAILURES).map(async (way) => [way, await begin(live, way, way)]));
  await eventually(async () => expect((await api(live, "/versions")).data[0].unfinishedRuns).toBe(parked.length));

  // The live Worker would reload if its own folder were built again.
  const next = viteProject(second, build);
  writeFiles(next, { ".dev.vars": `WORKFLOW_API_TOKEN=${API_TOKEN}` });
  await run(next, "env", `WORKFLOW_KEEP_FROM=${live.origin}`, tool("vite"), "build");
  await live.stop();
  fs.cpSync(`${root}/.wrangler/state`, `${next}/.wrangler/state`, { recursive: true });
  // Vite's minifier drops `new` before a built-in error.
  const server = Object.assign(await wranglerDev(next), { keepsNew: !("minify" in build) });
  await expectAll(server, second);
  for (const [way, runId] of parked) {
    if (way.startsWith("class")) await api(server, `/runs/${runId}/events`, { type: "go" });
    else await api(server, `/hooks/${way}`, {});
    await expectFailure(server, runId, way, first);
  }
  expect(server.log).not.toContain(SECRET);
});
