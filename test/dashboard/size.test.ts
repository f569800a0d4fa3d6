import { execFile } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { DevServer, WRANGLER } from "../support/dev-server.ts";

async function deploy(entry: string) {
  await using app = new DevServer({ entry: path.join(import.meta.dirname, "size", entry) }, 0);
  await app.build();
  const command = [WRANGLER, "deploy", "--dry-run", "--outdir=out"];
  const { stdout } = await promisify(execFile)(process.execPath, command, { cwd: app.folder, env: app.env });
  const kibibytes = Number(/gzip: ([\d.]+) KiB/.exec(stdout)?.[1]);
  return { bytes: kibibytes * 1024, code: fs.readFileSync(path.join(app.folder, "out/index.js"), "utf8") };
}

test("a one-workflow Worker is under 240 KB, and has nothing of the router or the service unless it uses them", async () => {
  const [routed, plain] = await Promise.all([deploy("routed.ts"), deploy("plain.ts")]);
  expect(routed.bytes).toBeLessThan(240_000);
  for (const trace of ["Includes Preact", "openapi.json", "$ZodType", "RegExpRouter"]) {
    expect([trace, routed.code.includes(trace), plain.code.includes(trace)]).toEqual([trace, true, false]);
  }
  expect(routed.code).not.toContain("create_batch");
  // Nor has either anything of the World.
  for (const trace of ["src/world/", "/world/worker/", "vnd.perdure.world", "node:zlib"]) {
    expect([trace, routed.code.includes(trace), plain.code.includes(trace)]).toEqual([trace, false, false]);
  }
});
