import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { archiveIn } from "../support/archive.ts";
import { DevServer } from "../support/dev-server.ts";
import { appOf, GENERATED, IDIOMS, SETTINGS } from "../support/idioms.ts";
import { CHECKOUT, makeProject, writeFiles } from "./project.ts";

test.each([
  ["is loaded when it is needed", IDIOMS],
  ["makes code from strings", { ...GENERATED, ownGlobal: IDIOMS.ownGlobal }],
])("an older version that %s gives what it gave as the newest, and leaves the newest as it is", async (_, idioms) => {
  const root = makeProject(appOf(idioms, "a"));
  for (const name of ["dayjs", "hono", "lodash", "uuid", "zod"])
    fs.symlinkSync(path.join(CHECKOUT, "node_modules", name), path.join(root, "node_modules", name));
  const config = JSON.parse(JSON.stringify(SETTINGS).replace("$ROOT", root));
  await using server = await DevServer.launch({ root, entry: path.join(root, "src/index.ts"), config });
  const api = async (route: string, body?: object): Promise<any> => {
    const init = body && {
      method: "POST",
      body: JSON.stringify(body),
      headers: { "content-type": "application/json" },
    };
    return (await server.fetch(`/_workflow/api${route}`, init)).json();
  };
  const start = async (...args: string[]) => (await api("/runs", { workflow: "all", args })).runId;
  const finish = async (runId: string) => {
    const { output, error, stalled } = await api(`/runs/${runId}?wait=20s`);
    return output ?? error ?? stalled;
  };

  const asNewest = await finish(await start());
  expect(JSON.stringify(asNewest)).not.toMatch(/unset|Error:/);
  const parked = await start("go");
  await expect.poll(async () => (await api(`/runs/${parked}`)).activity, { timeout: 20_000 }).toBe("waiting");
  await server.kill();
  writeFiles(root, appOf(idioms, "b"));
  const { warnings } = await server.build({ keep: archiveIn(path.join(server.folder, "index.js")) });
  expect.soft(warnings.filter((warning) => /version|kept/.test(warning))).toEqual([]);
  await server.start();

  const newest = await finish(await start());
  expect(newest.release).toBe("b");
  await api("/hooks/go", {});
  expect.soft(await finish(parked)).toEqual(asNewest);
  expect.soft(await finish(await start())).toEqual(newest);
  expect(await (await server.fetch("/rate")).json()).toEqual({ value: "b!" });
});
