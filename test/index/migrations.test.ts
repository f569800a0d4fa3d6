// The Worker applies migrations/ by itself. Wrangler must accept its work, and it must accept wrangler's.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { DevServer, freePort } from "../support/dev-server.ts";

const migrations_dir = path.resolve(import.meta.dirname, "../../migrations");
const app = {
  entry: path.join(import.meta.dirname, "worker.ts"),
  config: { d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "workflow-index", migrations_dir }] },
};

const d1 = (server, ...args) => server.wrangler("d1", ...args, "--local", `--persist-to=${server.storage}`);

test.each(["wrangler", "the Worker"])("each migration is applied once when %s goes first", async (first) => {
  await using server = new DevServer(app, await freePort());
  await server.build();
  const byWrangler = () => d1(server, "migrations", "apply", "workflow-index");
  const output = first === "wrangler" && (await byWrangler());
  await server.start();
  expect(await (await server.fetch("/_workflow/api/runs")).json()).toMatchObject({ data: [] });
  const applied = await (await server.fetch("/applied")).json();
  await server.kill();
  expect(applied).toEqual(fs.readdirSync(migrations_dir).sort());
  if (output) expect(output).toContain(applied[0]);
  else expect(await byWrangler()).toContain("No migrations to apply");
});
