// `perdure deploy`, with `wrangler dev` as the live Worker and a stand-in for Cloudflare's API.
// The project's wrangler is the real one, except that its `deploy` is a dry run, whose output the test then serves.
import fs from "node:fs";
import path from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { addressesOf } from "../../src/cli/deploy/live-worker.ts";
import { resolveTarget } from "../../src/cli/deploy/target.ts";
import { refusal, serveJson } from "../cli/live-worker.ts";
import { MAIN, perdure, REPOSITORY } from "../cli/perdure.ts";
import { appOf, clientOf } from "../cli/releases.ts";
import { API_TOKEN, DevServer, freePort, WRANGLER } from "../support/dev-server.ts";
import { OFFLINE } from "../support/offline.ts";
import { makeProject, read } from "./project.ts";

const BUILD = `"${process.execPath}" "${MAIN}" build src/index.js`;
const BINDINGS = {
  durable_objects: { bindings: [{ name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" }] },
  d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "workflow-index" }],
};
const configOf = (changes = {}) =>
  JSON.stringify({
    name: "shop",
    main: ".perdure/index.js",
    build: { command: BUILD },
    compatibility_date: "2026-11-01",
    compatibility_flags: ["nodejs_compat"],
    migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject"] }],
    ...BINDINGS,
    ...changes,
  });

const wranglerFolder = path.dirname(path.dirname(WRANGLER));
const SHIM = {
  "node_modules/wrangler/package.json": JSON.stringify({ version: "4.200.0", main: "index.js" }),
  "node_modules/wrangler/index.js": `module.exports = require(${JSON.stringify(wranglerFolder)});`,
  "node_modules/wrangler/bin/wrangler.js": `const args = process.argv.slice(2);
    if (args[0] === "deploy") {
      require("node:fs").writeFileSync("deployed.json", JSON.stringify(args));
      if (process.env.DEPLOY_EXIT) process.exit(Number(process.env.DEPLOY_EXIT));
      args.push(...(args.includes("--dry-run") ? [] : ["--dry-run"]), "--outdir=uploaded");
    }
    const program = ${JSON.stringify(WRANGLER)};
    process.exit(require("node:child_process").spawnSync(process.execPath, [program, ...args], { stdio: "inherit" }).status);`,
};

async function cloudflare({ exists = true, subdomain = undefined } = {}) {
  const result = (value) => ({ success: true, errors: [], messages: [], result: value });
  const failure = (status, code) => Response.json({ success: false, errors: [{ code, message: "No." }] }, { status });
  const api = await serveJson(({ pathname }, { headers }) => {
    if (headers.authorization !== "Bearer made-up") return failure(403, 10000);
    if (pathname.endsWith("/subdomain") && subdomain) return result({ subdomain });
    if (!pathname.endsWith("/deployments")) return failure(403, 10000);
    return exists ? result({ deployments: [{ created_on: "2026-01-01", versions: [] }] }) : failure(404, 10007);
  });
  onTestFinished(api.close);
  const env = {
    CLOUDFLARE_API_BASE_URL: api.url,
    CLOUDFLARE_API_TOKEN: "made-up",
    CLOUDFLARE_ACCOUNT_ID: "a".repeat(32),
  };
  return { ...api, env: { ...env, XDG_CONFIG_HOME: makeProject() } };
}

/** A fresh checkout, as a CI job has. */
async function job(files, args, env) {
  const root = makeProject({ ...SHIM, "package.json": `{ "type": "module" }`, "wrangler.json": configOf(), ...files });
  fs.symlinkSync(path.join(REPOSITORY, "node_modules"), path.join(root, "../node_modules"));
  const result = await perdure(["deploy", ...args], { cwd: root, env: { WORKFLOW_API_TOKEN: API_TOKEN, ...env } }).done;
  const deployed = fs.existsSync(`${root}/deployed.json`) ? JSON.parse(read(root, "deployed.json")) : undefined;
  return { ...result, root, deployed, said: result.stdout + result.stderr };
}
const release = (first, result) => ({ "src/index.js": appOf(first, result) });

async function liveWorker(files, vars = {}) {
  const root = makeProject(files);
  const server = await DevServer.launch({ entry: path.join(root, "src/index.js"), root, vars });
  onTestFinished(() => server.close());
  async function serve({ root, code, said }) {
    expect(code, said).toBe(0);
    await server.kill();
    fs.cpSync(path.join(root, "uploaded"), server.folder, { recursive: true });
    await server.start();
  }
  const cli = (...args) => perdure([...args, "--url", server.origin], { env: { WORKFLOW_API_TOKEN: API_TOKEN } }).done;
  return { ...clientOf(server), origin: server.origin, server, serve, cli };
}

test("runs finish on their own release, or are upgraded from the command line", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  const [order, named, filtered, billing] = await Promise.all(
    ["order", "steady", "steady", "BILLING"].map((name) => live.park(name)),
  );
  const staging = { env: { staging: { ...BINDINGS, vars: { WORKFLOW_BASE_URI: live.origin } } } };
  const flags = ["--env", "staging", "--message", "two words", "--keep-vars"];
  const second = await job({ ...release("audit", "two"), "wrangler.json": configOf(staging) }, flags, env);
  expect(second.said).toMatch(
    new RegExp(`Kept +${order.version} +4 unfinished runs.*Replayed 1 run: none would stall`, "s"),
  );
  expect(second.said.match(/Built \.perdure/g)).toHaveLength(1);
  expect(second.deployed).toEqual(["deploy", ...flags]);
  await live.serve(second);

  const fresh = await live.park("order");
  expect((await live.cli("versions")).stdout).toMatch(
    new RegExp(`${fresh.version} +newest +1\n${order.version} +kept +4 +20`),
  );
  expect(JSON.parse((await live.cli("runs", "--version", fresh.version, "--json")).stdout)).toMatchObject([
    { runId: fresh.runId },
  ]);
  expect((await live.cli("inspect", order.runId)).stdout).toMatch(new RegExp(`Version +${order.version}`));
  expect(await billing.finish()).toBe("one");
  expect(await live.cli("upgrade", named.runId)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("Upgraded 1 run"),
  });
  expect(await named.finish()).toBe("two");
  const all = await live.cli("upgrade", "--version", order.version);
  expect(all.stdout).toMatch(
    new RegExp(
      `${order.runId} +does not match\n.*reserve.*audit.*Upgraded 1 run to ${fresh.version}. 1 did not match`,
      "s",
    ),
  );
  expect(all.code).toBe(2);
  expect(await live.cli("upgrade", named.runId)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining("1 failed"),
  });
  for (const args of [[], ["--version", ""], [order.runId, "--all"], [order.runId, "wrong"]]) {
    expect(await live.cli("upgrade", ...args)).toMatchObject({ code: 1, stdout: "" });
  }

  await live.serve(await job(release("screen", "three"), ["--url", live.origin], env));
  expect(await Promise.all([order, filtered, fresh].map((run) => run.finish()))).toEqual(["one", "two", "two"]);
});

test("a run that would stall stops the deploy, unless that is allowed, or it has stalled already", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  const order = await live.park("order");
  const url = ["--url", live.origin];
  await live.serve(await job(release("reserve", "two"), ["--no-keep"], env));

  const refused = await job(release("audit", "three"), url, env);
  expect(refused).toMatchObject({ code: 2, deployed: undefined });
  expect(refused.said).toMatch(
    new RegExp(`Missing +${order.version}.*Would stall:\n${order.runId}.*reserve.*audit.*--allow-stalls`, "s"),
  );
  await live.serve(await job(release("audit", "three"), [...url, "--allow-stalls"], env));
  await order.finish("1s");
  await vi.waitFor(async () => expect((await live.api("/runs?stalled=true")).data).toHaveLength(1), {
    timeout: 20_000,
  });
  const next = await job(release("audit", "four"), url, { ...env, DEPLOY_EXIT: "7" });
  expect(next).toMatchObject({ code: 7, stdout: expect.stringContaining(`not mended:\n${order.runId}`) });
});

test("the runs of a Worker from before versions are all replayed", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  await Promise.all([live.park("order"), live.park("steady")]);
  using released = await serveJson((url) => {
    url.searchParams.delete("version");
    return url.pathname.endsWith("/versions")
      ? refusal(404, "route_not_found")
      : live.api(url.pathname.replace("/_workflow/api", "") + url.search);
  });
  const { code, stdout } = await job(release("audit", "two"), ["--url", released.url], env);
  expect([code, stdout]).toEqual([2, expect.stringMatching(/nothing to keep.*Replayed 2 runs: 1 would stall/s)]);
});

test("a kept version that no longer loads is found out, and perdure check honours those that are kept", async () => {
  const { env } = await cloudflare();
  const fussy = `${appOf("reserve", "one")}
    import { env } from "cloudflare:workers";
    const key = env.OLD_KEY.trim();
    export async function signed() { "use workflow"; return key; }`;
  const live = await liveWorker({ "src/index.js": fussy }, { OLD_KEY: "k" });
  const [order, steady] = await Promise.all([live.park("order"), live.park("steady"), live.park("BILLING")]);
  const { root, code, stdout } = await job(release("audit", "two"), ["--url", live.origin], env);
  expect([code, stdout]).toEqual([2, expect.stringMatching(/threw as it loaded.*3 would stall/s)]);

  fs.writeFileSync(path.join(root, ".dev.vars"), `OLD_KEY=k\nWORKFLOW_API_TOKEN=${API_TOKEN}`);
  const check = (variables) =>
    perdure(["check", order.runId, steady.runId, "--url", live.origin], { cwd: root, env: variables }).done;
  expect((await check({})).stdout).toContain("1 would stall");
  expect((await check({ WORKFLOW_KEEP_FROM: live.origin })).stdout).toContain("none would stall");
});

test("a version that no longer loads stalls none of the runs that follow the latest, in either style", async () => {
  const { env } = await cloudflare();
  const fussy = `${appOf("reserve", "one")}
    import { env } from "cloudflare:workers";
    const key = env.OLD_KEY.trim();
    export async function signed() { "use workflow"; return key; }`;
  const live = await liveWorker({ "src/index.js": fussy }, { OLD_KEY: "k" });
  await Promise.all([live.park("steady"), live.park("BILLING")]);
  const following = `${appOf("audit", "two").replace("Billing);", `Billing, { versioning: "latest" });`)}
    steady.versioning = "latest";`;
  const { code, stdout } = await job({ "src/index.js": following }, ["--url", live.origin], env);
  expect([code, stdout]).toEqual([0, expect.stringContaining("Replayed 2 runs: none would stall")]);
});

test("a version that makes code from strings in a way that the build cannot see is loaded at startup", async () => {
  const { env } = await cloudflare();
  const hidden = `${appOf("reserve", "one")}
    const made = (() => {}).constructor("return 1");
    export async function generated() { "use workflow"; return ask(); }
    async function ask() { "use step"; return made(); }`;
  const live = await liveWorker({ "src/index.js": hidden });
  const order = await live.park("order");
  const next = await job(release("audit", "two"), ["--url", live.origin], env);
  expect(next.said).toMatch(new RegExp(`Building again, to load ${order.version} at startup.*none would stall`, "s"));
  await live.serve(next);
  expect(await order.finish()).toBe("one");
});

test("it starts again if another deploy lands while it builds", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  const first = await live.park("order");
  const rival = await job(release("audit", "rival"), ["--url", live.origin], env);
  let rivals;
  using building = await serveJson(async () => (rivals ??= await live.serve(rival).then(() => live.park("order"))));
  const files = {
    "wait.js": `await fetch("${building.url}");`,
    "wrangler.json": configOf({ build: { command: `node wait.js && ${BUILD}` } }),
  };
  const late = await job({ ...release("screen", "late"), ...files }, ["--url", live.origin], env);
  expect(late.stderr).toContain("Starting again");
  await live.serve(late);
  expect([await first.finish(), await rivals.finish()]).toEqual(["one", "rival"]);
});

test("a build that leaves versions out, does not load, or changes after its check is not deployed", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  const withCommand = (command, ...args) => {
    const files = { ...release("audit", "two"), "wrangler.json": configOf({ build: { command } }) };
    return job(files, ["--url", live.origin, ...args], env);
  };
  for (const args of [[], ["--no-check"]]) {
    const forgetful = await withCommand(`WORKFLOW_DEPLOY_FOLDER= ${BUILD}`, ...args);
    expect(forgetful).toMatchObject({
      code: 1,
      deployed: undefined,
      stderr: expect.stringContaining("left out 1 version"),
    });
  }
  const changing = await withCommand(`rm -rf .perdure && echo "console.log(1);" >> src/index.js && ${BUILD}`);
  expect(changing).toMatchObject({ code: 1, said: expect.stringContaining("no longer the build that was checked") });
  const cleaning = await withCommand(`rm -rf .perdure && ${BUILD}`);
  expect(cleaning.code, cleaning.said).toBe(0);
  const broken = await job(
    { "src/index.js": `${appOf("audit", "two")}throw new Error("Needs a secret");` },
    ["--url", live.origin],
    env,
  );
  expect(broken).toMatchObject({
    code: 1,
    deployed: undefined,
    stderr: expect.stringMatching(/Needs a secret.*--no-check/s),
  });
});

test("with no Worker answering, only a first deploy goes ahead", async () => {
  const [absent, present] = [await cloudflare({ exists: false }), await cloudflare()];
  const silent = ["--url", `127.0.0.1:${await freePort()}`];
  using locked = await serveJson(() => refusal(401, "unauthorized"));
  const loggedOut = { ...absent.env, CLOUDFLARE_API_TOKEN: "" };
  const cases = [
    [["--name", "other"], absent.env, 0, "nothing to keep"],
    [silent, absent.env, 0, "nothing to keep"],
    [["--dry-run"], loggedOut, 0, "give --url"],
    [["--no-keep"], present.env, 0, "Keeping no versions"],
    [[], present.env, 1, "shop is deployed already.*--url.*--no-keep"],
    [silent, present.env, 1, "Cannot reach.*--no-keep"],
    [["--url", locked.url], absent.env, 1, "did not accept WORKFLOW_API_TOKEN.*--no-keep"],
    [[], loggedOut, 1, "cannot say whether this is a first deploy.*CLOUDFLARE_API_TOKEN"],
    [["--dispatch-namespace", "tenants"], absent.env, 1, "dispatch namespace"],
  ] as const;
  for (const [args, env, code, message] of cases) {
    const result = await job(release("reserve", "one"), args, env);
    expect([result.code, result.deployed !== undefined], result.said).toEqual([code, code === 0]);
    expect(result.said).toMatch(new RegExp(message, "s"));
  }
  expect(absent.requests.join()).toContain("/workers/scripts/other/deployments");
});

test("a Vite app is built by Vite, for the chosen environment", async () => {
  const { env } = await cloudflare();
  const live = await liveWorker(release("reserve", "one"));
  const order = await live.park("order");
  const files = {
    ...release("audit", "two"),
    "wrangler.json": configOf({ main: "src/index.js", build: undefined, env: { staging: BINDINGS } }),
    "vite.config.js": `import { cloudflare } from "@cloudflare/vite-plugin";
      import { perdure } from ${JSON.stringify(path.join(REPOSITORY, "src/vite.ts"))};
      export default { plugins: [perdure(), cloudflare({ inspectorPort: false })] };`,
  };
  const result = await job(files, ["--url", live.origin, "-e", "staging", "-c", "wrangler.json"], env);
  expect(result.deployed, result.said).toEqual(["deploy", "-e", "staging"]);
  await live.serve(result);
  expect([await order.finish(), await (await live.park("order")).finish()]).toEqual(["one", "two"]);
});

test("the address comes from the configuration of the chosen Worker, and then from workers.dev", async () => {
  const { env } = await cloudflare({ subdomain: "acme" });
  for (const [name, value] of Object.entries({ ...env, ...OFFLINE })) vi.stubEnv(name, value);
  onTestFinished(() => void vi.unstubAllEnvs());
  const routes = ["*.example.com/*", "*example.com/app/*", { pattern: "shop.example.com", custom_domain: true }];
  const root = makeProject({
    "wrangler.json": configOf({
      vars: { WORKFLOW_BASE_URI: "https://shop.example.com/" },
      routes,
      env: { staging: { routes: ["staging.example.com/_workflow/*"], workers_dev: false } },
    }),
  });
  const targetOf = (...args) => resolveTarget(["--config", path.join(root, "wrangler.json"), ...args]);
  const addresses = (...args) => Array.fromAsync(addressesOf(targetOf(...args), undefined));
  expect(await addresses()).toEqual([
    "https://shop.example.com/",
    "https://example.com/app/",
    "https://shop.acme.workers.dev",
  ]);
  expect(await addresses("-e=staging")).toEqual(["https://staging.example.com/"]);
  expect(await addresses("--name", "pr-7")).toEqual(["https://pr-7.acme.workers.dev"]);

  // Logged out, so that the API is never called.
  vi.stubEnv("CLOUDFLARE_API_TOKEN", "");
  vi.stubEnv("CLOUDFLARE_API_BASE_URL", "https://api.invalid");
  const local = ["--env", "staging", "--var", "WORKFLOW_BASE_URI:http://localhost:8787"];
  expect(await addresses(...local)).toEqual(["https://staging.example.com/"]);
  vi.stubEnv("WORKFLOW_KEEP_FROM", "given.example.com");
  expect(await addresses(...local)).toEqual(["given.example.com"]);
});
