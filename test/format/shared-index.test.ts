// An index that two Workers share, with rows from before they were kept apart. This Worker stands in for each in turn.
import { env, withEnv } from "cloudflare:workers";
import { getWorld } from "perdure/runtime";
import "perdure/worker";
import { expect, test } from "vitest";
import { platform } from "../../src/scope/platform.ts";
import { restoreIndex } from "./fixtures.ts";

const database = (env as any).WORKFLOW_INDEX;

test.each([
  ["the primary", "4bfb4f8544b8508a", ["left behind", "order", "unmarked"]],
  ["a guest", "5048cb902da5c684", ["left behind", "order"]],
])("%s finds its own runs and tokens", async (_, worker, tokens) => {
  const { results } = await database.prepare("SELECT name FROM sqlite_master WHERE type = 'table'").all();
  for (const { name } of results) if (/^(workflow|d1)_/.test(name)) await database.exec(`DROP TABLE ${name}`);
  // A new binding, as a new isolate has, of which nothing is remembered.
  const binding = { prepare: (sql) => database.prepare(sql), batch: (all) => database.batch(all) };
  await restoreIndex("1-shared-index", worker);
  await withEnv({ ...env, WORKFLOW_INDEX: binding }, async () => {
    const { data } = await getWorld().runs.list({ resolveData: "none" });
    expect(data.map(({ attributes }) => attributes.token).sort()).toEqual(tokens);
    for (const { runId, attributes } of data) {
      expect(await platform().directory.findToken(attributes.token)).toMatchObject({ runId });
    }
  });
});
