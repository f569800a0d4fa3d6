// Writes test/format/fixtures/N for the present format. Run it with Node 24 when FORMAT_VERSION has been raised.
import fs from "node:fs";
import path from "node:path";
import { FORMAT_VERSION } from "../../src/journal/entries.ts";
import { DevServer } from "../support/dev-server.ts";

const folder = path.join(import.meta.dirname, "fixtures", String(FORMAT_VERSION));
if (fs.existsSync(folder)) throw new Error(`${folder} exists, and stands for runs that users have. Leave it as it is.`);

await using server = await DevServer.launch({
  entry: path.join(import.meta.dirname, "writer.ts"),
  vars: { WORKFLOW_RETENTION: "forever", WORKFLOW_WEBHOOK_TIMEOUT: "1s", WORKFLOW_BASE_URI: "https://app.test" },
});
const response = await server.fetch("/", { signal: AbortSignal.timeout(300_000) });
if (!response.ok) throw new Error(`The runs could not be parked:\n${server.log.slice(-3000)}`);
fs.mkdirSync(folder, { recursive: true });
for (const [name, text] of Object.entries((await response.json()) as Record<string, string>)) {
  fs.writeFileSync(path.join(folder, name), text);
}
console.log(`Wrote ${folder}. Add a test file for it beside format-1.test.ts.`);
