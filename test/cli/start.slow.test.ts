// `npm start` and the deploy, in a copy of the repository that has no generated file and no secret.
import fs from "node:fs";
import path from "node:path";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { freePort, WRANGLER } from "../support/dev-server.ts";
import { launch, REPOSITORY, temporaryFolder } from "./perdure.ts";

const clone = temporaryFolder();
const env = { WRANGLER_LOG_PATH: path.join(clone, "logs"), WRANGLER_REGISTRY_PATH: path.join(clone, "registry") };
const soon = (check) => vi.waitFor(check, { timeout: 120_000, interval: 200 });

beforeAll(() => {
  const filter = (source) => source !== path.join(REPOSITORY, "src/generated");
  for (const name of ["examples/showcase", "migrations", "package.json", "scripts", "src", "wrangler.jsonc"]) {
    fs.cpSync(path.join(REPOSITORY, name), path.join(clone, name), { recursive: true, filter });
  }
  fs.symlinkSync(path.join(REPOSITORY, "node_modules"), path.join(clone, "node_modules"));
});

afterAll(() => fs.rmSync(clone, { recursive: true, maxRetries: 5 }));

test("the lines that npm start prints lead to a finished order, and an edit is picked up", async () => {
  const { scripts } = JSON.parse(fs.readFileSync(path.join(clone, "package.json"), "utf8"));
  const flags = ["--ip=127.0.0.1", `--port=${await freePort()}`, `--inspector-port=${await freePort()}`];
  const server = launch(process.execPath, [scripts.start.replace(/^node /, ""), ...flags], { cwd: clone, env });
  try {
    await soon(() => expect(server.output.stdout, server.output.stderr).toMatch(/\/_workflow\n/));
    const [startLine, waitLine, cliLine] = server.output.stdout.match(/^ +(curl -sS|npx perdure) .*/gm);
    const paste = async (line) =>
      (await launch("sh", ["-c", line], { cwd: clone, env: { no_proxy: "*" } }).done).stdout;
    const { runId } = JSON.parse(await paste(startLine));
    const output = { trackingCode: "TRACK-A-1001" };
    expect(JSON.parse(await paste(waitLine))).toMatchObject({ runId, status: "completed", output });

    const source = path.join(clone, "examples/showcase/src/workflows/order.ts");
    fs.writeFileSync(source, fs.readFileSync(source, "utf8").replace("TRACK-", "EDITED-"));
    const fromSource = cliLine.replace("npx perdure", `"${process.execPath}" src/cli/main.ts`);
    await soon(async () => expect(await paste(fromSource)).toContain("EDITED-A-1002"));
  } finally {
    server.child.kill();
    await server.done;
  }

  const secrets = fs.readFileSync(path.join(clone, ".dev.vars"), "utf8");
  await launch(process.execPath, ["scripts/start.ts", "--help"], { cwd: clone, env }).done;
  expect(fs.readFileSync(path.join(clone, ".dev.vars"), "utf8")).toBe(secrets);
});

test("the showcase deploys", async () => {
  await launch(process.execPath, ["scripts/generate.ts"], { cwd: clone }).done;
  const PATH = [path.dirname(process.execPath), process.env.PATH].join(path.delimiter);
  const deploy = await launch(process.execPath, [WRANGLER, "deploy", "--dry-run"], {
    cwd: clone,
    env: { ...env, PATH },
  }).done;
  expect(deploy, deploy.stderr).toMatchObject({ code: 0, stdout: expect.stringContaining("env.WORKFLOW_RUNS") });
  expect(deploy.stdout).toContain("5 workflows");
});
