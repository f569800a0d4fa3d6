// Encryption as it shows on disk, through restarts with other keys.
import fs from "node:fs";
import path from "node:path";
import { expect, test, vi } from "vitest";
import { DevServer } from "../support/dev-server.ts";

const [OLD, NEW] = ["an old key of thirty-two characters", "a new key that has even more characters"];

/** As text, as UTF-16, and as base64 at each of its three alignments. */
function spellings(secret: string): Buffer[] {
  const base64 = [0, 1, 2].map((skip) => Buffer.from(secret.slice(skip, skip + 12)).toString("base64"));
  return [secret, ...base64].map((text) => Buffer.from(text)).concat(Buffer.from(secret, "utf16le"));
}

function filesWith(folder: string, secret: string): string[] {
  const files = fs.readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files
    .map((entry) => path.join(entry.parentPath, entry.name))
    .filter((file) => spellings(secret).some((bytes) => fs.readFileSync(file).includes(bytes)));
}

test("with a key no stored file has a run's data, and a change of keys loses nothing", async () => {
  await using server = await DevServer.launch({ entry: path.join(import.meta.dirname, "worker.ts") });
  const ask = async (name, ...args): Promise<any> =>
    (await server.fetch(`/do/${name}`, { method: "POST", body: JSON.stringify(args) })).json();
  const read = async (route): Promise<any> => (await server.fetch(`/_workflow/api${route}`)).json();
  const outcomeOf = (secret) => [
    [secret, secret.length * 5000, secret, secret],
    [secret, secret],
    [`${secret} chunk`, `${secret} chunk`],
  ];
  async function restartWith(key: string) {
    await server.kill();
    const config = JSON.parse(fs.readFileSync(server.configFile, "utf8"));
    config.vars.WORKFLOW_ENCRYPTION_KEY = key;
    fs.writeFileSync(server.configFile, JSON.stringify(config));
    await server.start();
  }
  const [clear, first, second] = ["in-the-clear-4111", "first-secret-5500", "second-secret-3400"];

  const fromBefore = await ask("begin", clear);
  await restartWith(OLD);
  expect(filesWith(server.storage, clear), "the search finds what is not encrypted").not.toEqual([]);
  expect(await ask("finish", fromBefore, clear)).toEqual(outcomeOf(clear));
  const sealed = await ask("begin", first);
  expect((await read(`/runs/${sealed.failedId}`)).error.message).toContain(`${first} failure`);
  const napper = await ask("nap", first);

  await restartWith(NEW);
  const reason =
    /encrypted with the key whose id is \w{8}, and WORKFLOW_ENCRYPTION_KEY has only \w{8}\. Nothing is lost/;
  expect((await read(`/runs/${sealed.runId}`)).error).toEqual({
    code: "encryption_key",
    message: expect.stringMatching(reason),
  });
  expect((await ask("finish", sealed, first)).refused).toMatch(reason);
  await vi.waitFor(() => expect(server.log).toMatch(reason), { timeout: 30_000 });

  await restartWith(` ${NEW} , ${OLD},`);
  expect(await ask("finish", sealed, first)).toEqual(outcomeOf(first));
  expect(await ask("finish", await ask("begin", second), second)).toEqual(outcomeOf(second));
  const listed = async (status) => (await read(`/runs?status=${status}`)).data.map(({ runId }) => runId);
  await vi.waitFor(async () => expect(await listed("completed"), "with no call on it").toContain(napper), {
    timeout: 60_000,
    interval: 250,
  });
  await vi.waitFor(async () => expect(await listed("failed")).toHaveLength(3), { timeout: 30_000, interval: 250 });
  await server.kill();
  expect([...filesWith(server.storage, first), ...filesWith(server.storage, second)]).toEqual([]);
});
