import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { API_TOKEN, DevServer, freePort } from "../support/dev-server.ts";
import { launch, MAIN, perdure, temporaryFolder, writeFiles } from "./perdure.ts";

const project = temporaryFolder();
const soon = (check) => vi.waitFor(check, { timeout: 60_000, interval: 100 });
let server: DevServer;

beforeAll(async () => {
  server = await DevServer.launch({ entry: path.join(import.meta.dirname, "app/index.ts") });
  writeFiles(project, {
    "wrangler.jsonc": `{ "dev": { "port": ${new URL(server.origin).port} } }`,
    ".dev.vars": `\uFEFFexport WORKFLOW_API_TOKEN="${API_TOKEN}"\r\n`,
    "src/params.json": Buffer.from('\uFEFF{ "name": "Zoë" }\r\n', "utf16le"),
  });
});

afterAll(async () => {
  await server?.close();
  fs.rmSync(project, { recursive: true });
});

/** As in a project's subfolder, with no flags: the URL and the token come from the project's files. */
const begin = (args, options = {}) => perdure(args, { cwd: path.join(project, "src"), ...options });
const run = (...args) => begin(args).done;

async function json(...args) {
  const { code, stdout, stderr } = await run(...args, "--json");
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

const read = async (route) => (await server.fetch(`/_workflow/api${route}`)).json();

async function listening(token) {
  const { runId } = await json("start", "listener", token);
  await soon(async () => expect((await read(`/runs/${runId}/events`)).data.at(-1).eventType).toBe("hook_created"));
  return runId;
}

test("start takes values as typed, from a file and from standard input, and --wait shows progress", async () => {
  const args = ["start", "echo", "A-1", "007", "-2.5", "{ok: true,}", "@params.json", "-", "--wait"];
  const { code, stdout, stderr } = await begin(args, { input: "[null]\n" }).done;
  expect(stdout).toBe("[ 'A-1', '007', -2.5, { ok: true }, { name: 'Zoë' }, [ null ] ]\n");
  expect(stderr).toMatch(/step_completed +identity.*run_completed/s);
  expect(code).toBe(0);
});

test("start prints only the id, and passes its options on", async () => {
  const args = ["start", "echo", "--args", "[1, 2]", "--start-at", "1h", "-a", "team:a=b=c", "--idempotency-key", "k"];
  const { stdout } = await run(...args);
  expect(stdout).toMatch(/^wrun_\w{26}\n$/);
  expect((await run(...args)).stdout).toBe(stdout);
  expect(await read(`/runs/${stdout.trim()}`)).toMatchObject({ status: "pending", input: [1, 2] });
  await soon(async () => expect((await read("/runs?status=pending")).data).toHaveLength(1));
  expect((await run("runs", "-a", "team:a=b=c")).stdout).toMatch(
    /^RUN +WORKFLOW.*\nwrun_\w+ +echo +pending +\S+ +[0-9a-f]{16}\n$/,
  );
  expect(await json("runs", "--workflow", "echo", "--status", "failed")).toEqual([]);
});

test("--wait follows a run across continueAsNew", async () => {
  expect(await json("start", "looping", "3", "--wait")).toMatchObject({ status: "completed", output: "looped" });
});

test("a failed run exits with 2, and no command lets its text steer the terminal", async () => {
  const text = "a\x1b[2Jb\x9b\u202e\x07\rc";
  const started = await run("start", "failing", text, "--wait", "-a", `note=${text}`);
  expect(started.code).toBe(2);
  const [runId] = /wrun_\w+/.exec(started.stderr);
  const commands = [["inspect"], ["events"], ["stream"], ["inspect", "--json"], ["stream", "--json"]];
  const outputs = await Promise.all(commands.map((command) => run(...command, runId)));
  for (const { stdout, stderr } of [started, ...outputs, await run("start", text)]) {
    expect(stdout + stderr).toContain("[2Jb");
    expect((stdout + stderr).replaceAll("\n", "")).not.toMatch(/[\p{Cc}\u202e]/u);
  }
  for (const shown of [started.stderr, outputs[0].stdout])
    expect(shown).toMatch(/Error: a.*\n +at failing \(index.ts:21:9\)\n/);
  expect(outputs[0].stdout).toMatch(/identity +completed +1 .*Map\(1\) \{ 'a.*' => 1970-01-01T00:00:00.000Z \}/);
  expect(JSON.parse(outputs[3].stdout).error.message).toBe(text);
  expect(JSON.parse(outputs[4].stdout)).toBe(text);
});

test("stream and events follow a run through a restart of the Worker, and resume-hook ends it", async () => {
  const token = "a/b c?é#";
  const runId = await listening(token);
  expect((await json("inspect", runId)).hooks).toMatchObject([{ token }]);
  const streaming = begin(["stream", runId]);
  const following = begin(["events", runId, "--follow", "--json"]);
  await soon(() => expect(streaming.output.stdout + following.output.stdout).toMatch(/^before\n.*hook_created/s));
  await server.kill();
  await server.start();

  expect((await run("resume-hook", token, '{"approved": true}')).stdout).toBe(`Delivered to ${runId}.\n`);
  expect(await streaming.done).toMatchObject({ code: 0, stdout: "before\n{ payload: { approved: true } }\n" });
  const events = (await following.done).stdout.trim().split("\n");
  expect(events.map((line) => JSON.parse(line))).toEqual((await read(`/runs/${runId}/events`)).data);
  expect(await json("stream", runId, "--from", "-1")).toEqual({ payload: { approved: true } });
  expect(await run("resume-hook", token)).toMatchObject({ code: 1, stderr: expect.stringMatching(/hook/i) });
});

test("queues lists holders and backlog by priority, and a key cannot steer the terminal", async () => {
  const key = "a\x1b[2Jb\n\u202ec";
  const holder = await json("start", "exclusive", key);
  const waiter = await json("start", "exclusive", key);
  const urgent = await json("start", "exclusive", key, "--priority", "5");
  await soon(async () => expect((await read("/queues")).data).toHaveLength(1));
  const [listed, shown, inspected] = await Promise.all([json("queues"), run("queues"), run("inspect", waiter.runId)]);
  const next = [{ runId: urgent.runId, priority: 5 }, { runId: waiter.runId }];
  expect(listed).toMatchObject([{ key, limit: 1, holders: [{ runId: holder.runId }], next }]);
  expect(shown.stdout).toMatch(
    new RegExp(String.raw`^NAME.*\nexclusive +a\\u001b\[2Jb\\n\\u202ec +concurrency +1 +1 +2 +\S+ +${holder.runId}\n$`),
  );
  expect(inspected.stdout).toContain(String.raw`A place in exclusive with the key "a\u001b[2Jb\n\u202ec"`);
  for (const { runId } of [waiter, urgent, holder])
    await server.fetch(`/_workflow/api/runs/${runId}`, { method: "DELETE" });
  await soon(async () => expect((await read("/queues")).data).toEqual([]));
  expect(await run("queues")).toMatchObject({ code: 0, stdout: "", stderr: expect.stringContaining("No limit") });
});

test("pause, resume, cancel, restart and delete", async () => {
  const runId = await listening("controls");
  expect((await run("pause", runId)).stdout).toBe(`${runId} is running (paused).\n`);
  expect((await run("resume", runId)).stdout).toBe(`${runId} is running.\n`);
  expect(await run("resume", runId)).toMatchObject({ code: 1, stderr: expect.stringContaining("not paused") });
  expect(await json("cancel", runId, "--reason", "Why not")).toMatchObject({ cancelReason: "Why not" });
  expect((await json("restart", runId)).status).toBe("running");
  expect((await run("delete", runId)).stdout).toBe(`Deleted ${runId}.\n`);
  expect(await run("inspect", runId)).toMatchObject({ code: 1, stderr: expect.stringContaining("There is no run") });
});

test("a class-style run takes an event, and restarts from a step by name", async () => {
  const { runId } = await json("start", "BILLING");
  await json("send-event", runId, "paid", "12");
  const first = (await read(`/runs/${runId}?wait=1m`)).output;
  await json("restart", runId, "--from", "receipt");
  const second = (await read(`/runs/${runId}?wait=1m`)).output;
  expect([first.payload, second.payload]).toEqual([12, 12]);
  expect(second.number).not.toBe(first.number);
});

test("inspect shows a Python exception with its traceback", async () => {
  const { runId } = await json("start", "PYTHON");
  await read(`/runs/${runId}?wait=1m`);
  expect((await run("inspect", runId)).stdout).toMatch(
    /ValueError: bad\n {2}Traceback .*\n {4}File ".*entry.py", line 7, in run\n {6}raise ValueError/,
  );
});

test("long lists are paged, and a reader may leave early", async () => {
  const { runId } = await json("start", "long", "1100", "--wait");
  expect((await json("inspect", runId)).steps.map(({ output }) => output)).toEqual([...Array(1100).keys()]);
  expect((await run("inspect", runId)).stderr).toContain("last 50 steps");
  expect(await run("runs", "-n", "1")).toMatchObject({ code: 0, stderr: expect.stringContaining("There are more") });
  const pipeline = ["-c", '("$@"; echo "exit $?" >&2) | head -n 1', "sh", process.execPath, MAIN, "events", runId];
  const { stdout, stderr } = await launch("sh", pipeline, { cwd: project }).done;
  expect(stdout).toMatch(/run_created +long\n$/);
  expect(stderr).toBe("exit 0\n");
});

test("web gives the dashboard's address", async () => {
  expect(await json("web", "--url", `${server.origin}/_workflow/runs/x`)).toEqual({
    url: `${server.origin}/_workflow`,
  });
});

describe("errors name their cause", () => {
  const failure = async (args, env = {}) => {
    const { code, stdout, stderr } = await begin(args, { env }).done;
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    expect(stderr).not.toMatch(/^\s+at /m);
    return stderr;
  };

  test("a Worker that is down, a wrong token, and slips of the hand", async () => {
    expect(await failure(["runs"], { WORKFLOW_URL: `${await freePort()}` })).toMatch(/Cannot reach.*wrangler dev/);
    expect(await failure(["runs"], { WORKFLOW_API_TOKEN: "wrong" })).toContain("from the environment");
    expect(await failure(["start", "nothing"])).toContain("nothing");
    expect(await failure(["start", "echo", '{"a": }'])).toContain("not usable as JSON");
    expect(await failure(["cancel", ".."])).toContain("is not a run's id");
    expect(await failure(["runs", "-n", "0"])).toContain("from 1 up");
  });

  test("a server that is not Perdure, whose redirects are not followed", async () => {
    const answers = {
      page: [200, { "content-type": "text/html" }, "<html>"],
      json: [200, { "content-type": "application/json" }, '{"hello":1}'],
      missing: [404, {}, "Not found"],
      moved: [302, { location: "/elsewhere" }, ""],
    };
    const seen = [];
    const other = http.createServer((request, response) => {
      seen.push(request.url.split("/")[1]);
      const [status, headers, body] = answers[seen.at(-1)] ?? answers.missing;
      response.writeHead(status, headers).end(body);
    });
    await once(other.listen(0, "127.0.0.1"), "listening");
    try {
      for (const name of Object.keys(answers)) {
        const url = `127.0.0.1:${other.address().port}/${name}`;
        expect(await failure(["runs", "--url", url])).toContain("not as Perdure's API does");
      }
      expect(seen).toEqual(Object.keys(answers));
    } finally {
      other.close();
    }
  });
});

test("doctor takes a probe through a healthy Worker, and prints its latencies", async () => {
  const { code, stdout } = await run("doctor");
  expect(code, stdout).toBe(0);
  for (const check of ["api", "objects", "index", "start", "step", "listing", "sleep", "hook", "cleanup"]) {
    expect(stdout).toMatch(new RegExp(`^ok +${check} +\\d+ ms`, "m"));
  }
  expect(stdout).toMatch(/warning +sweep +has never run/);
  await soon(async () => expect((await read("/runs?workflow=workflow//perdure//doctorProbe")).data).toEqual([]));
});

test("stats counts runs, and bulk counts first, acts only when told to, and shows what came of it", async () => {
  const filter = ["--attribute", "batch=7", "--created-after", "1h"];
  for (const workflow of ["failing", "failing", "exclusive"])
    await json("start", workflow, "no\u001b[2J", "-a", "batch=7");
  await soon(async () =>
    expect((await read("/stats?attribute=batch:7")).counts).toMatchObject({ failed: 2, running: 1 }),
  );
  const [stats, listed, unasked, unfiltered, blank, twice, dry] = await Promise.all([
    run("stats", ...filter),
    run("runs", ...filter),
    run("bulk", "delete", ...filter),
    run("bulk", "delete", "--yes"),
    run("bulk", "delete", "--yes", "--status", "failed", "--workflow", ""),
    run("bulk", "delete", "--yes", "--workflow", "exclusive", "--workflow", "failing"),
    json("bulk", "cancel", "--dry-run", ...filter),
  ]);
  expect(stats.stdout).toMatch(
    /failing +0 +0 +0 +2 +0.*All +0 +1 +0 +2.*\n2 +failing +\w{16} +wrun_\w+ +FatalError: no\\u001b/s,
  );
  expect(listed.stdout).toMatch(/ERROR\n.*FatalError: no\\u001b/s);
  expect(unasked).toMatchObject({ code: 1, stderr: expect.stringContaining("3 runs would be deleted. Add --yes") });
  expect(unfiltered).toMatchObject({ code: 1, stderr: expect.stringContaining("Say which runs") });
  expect(blank).toMatchObject({ code: 1, stderr: expect.stringContaining("workflow is empty") });
  expect(twice).toMatchObject({ code: 1, stderr: expect.stringContaining("Give this option once") });
  expect(dry).toEqual({ count: 1 });
  const { code, stdout, stderr } = await run("bulk", "delete", "--yes", ...filter);
  expect([code, stdout]).toEqual([0, "3 of 3 runs deleted.\n"]);
  expect(await json("job", /wrun_\w+/.exec(stderr)[0])).toMatchObject({ status: "completed", done: 3 });
});
