import * as fc from "fast-check";
import { expect, test } from "vitest";
import { pack } from "../../src/codec/bytes.ts";
import { SealedStore } from "../../src/encryption/sealed-store.ts";
import { MemoryStore } from "../../src/engine/storage/memory-store.ts";

const [A, B] = ["a".repeat(32), "b".repeat(40)];
const META = { format: 1, reported: 7 };

function open(disk: MemoryStore, keys: string | undefined, now = 0) {
  const store = new SealedStore(disk, { now: () => now }, () => keys);
  store.readMeta();
  return store;
}

function failureOf(action: () => unknown): any {
  try {
    action();
  } catch (error) {
    return error;
  }
}

function written(keys: string | undefined): MemoryStore {
  const disk = new MemoryStore();
  const store = open(disk, keys);
  store.writeMeta(META);
  store.appendRow(1, '["row"]');
  store.putBlob(0, { key: 1, bytes: pack([Uint8Array.of(1, 2, 3)]) });
  return disk;
}

test("whatever is written, under whichever keys, reads back the same", async () => {
  const write = fc.record({
    keys: fc.constantFrom(`${A},${B}`, `${B},${A}`),
    text: fc.string({ unit: "grapheme" }),
    bytes: fc.uint8Array().map((bytes) => pack([bytes])),
  });
  const property = fc.property(fc.array(write, { minLength: 1 }), fc.nat(3), (writes, clear) => {
    const [disk, plain] = [new MemoryStore(), new MemoryStore()];
    for (const [at, { keys, text, bytes }] of writes.entries()) {
      for (const store of [plain, open(disk, at < clear ? undefined : keys)]) {
        store.appendRow(at + 1, JSON.stringify([text]));
        store.putBlob(1, { key: at, bytes });
        store.writeStream({ name: `${at}${text}`, shelf: at + 1, error: text });
        store.writeMeta({ ...META, reported: at });
      }
    }
    const all = (store) => [
      ...[store.readMeta(), store.rowBefore(2), store.readBlob(1, 0)],
      ...[[...store.rowsFrom(1)], [...store.blobsFrom(1, 0)], store.readStreams()],
    ];
    expect(all(open(disk, `${B},${A}`))).toEqual(all(plain));
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a change to any byte is noticed, and so is a blob in another's place", () => {
  const bytes = written(A).readBlob(0, 1);
  const readAs = (key, stored) => {
    const disk = new MemoryStore();
    disk.putBlob(0, { key, bytes: stored });
    return failureOf(() => open(disk, A).readBlob(0, key))?.code;
  };
  expect(readAs(1, bytes)).toBeUndefined();
  expect(readAs(2, bytes)).toBe("encryption_key");
  for (let at = 8; at < bytes.length; at++) expect(readAs(1, bytes.with(at, bytes[at] ^ 1))).toBe("encryption_key");
});

test("only a run with something sealed is closed to older releases", () => {
  expect([written(undefined).readMeta(), written(A).readMeta().format]).toEqual([META, 4]);
});

test("a run in another format, such as a World's, is sealed in the same way", () => {
  const disk = written(A);
  open(disk, A).writeMeta({ ...META, format: 1001 });
  expect(open(disk, A).readMeta()).toEqual({ ...META, format: 1001 });
  expect([...open(disk, A).rowsFrom(1)]).toEqual(['["row"]']);
  expect(failureOf(() => open(disk, B)).code).toBe("encryption_key");
});

test("a run without its key is tried less and less often, and woken when the key is back", () => {
  const disk = written(A);
  const alarms = [];
  disk.setAlarm = (at) => void alarms.push(at);
  const waits = [1000, 101_000, 1e9].map((now) => failureOf(() => open(disk, undefined, now)).retryAt - now);
  expect(waits).toEqual([10_000, 50_000, 600_000]);
  expect(failureOf(() => open(disk, undefined)).message).toContain("WORKFLOW_ENCRYPTION_KEY is not set");
  expect(open(disk, `${B},${A}`, 2e9).readMeta()).toEqual(META);
  expect(alarms).toEqual([2e9 + 1]);
});

test("a key can go once nothing that it sealed is left, and no sooner", () => {
  const disk = written(A);
  const store = open(disk, `${B},${A}`);
  store.deleteRowsFrom(1);
  store.appendRow(2, '["later"]');
  expect(failureOf(() => open(disk, B)).code).toBe("encryption_key");
  store.deleteBlobsFrom(0, 1, []);
  expect([...open(disk, B).rowsFrom(1)]).toEqual(['["later"]']);
});

test.each(["short", `${A},short`, `${A}\nwrapped`, ",", '""'])(
  "the variable %j stops a run before anything is written",
  (keys) => {
    const { message } = failureOf(() => open(new MemoryStore(), keys));
    expect(message).toMatch(/^Key \d in WORKFLOW_ENCRYPTION_KEY has fewer than 32 characters/);
  },
);

test.each([`"${B},${A}"`, `'${B}', '${A}'`, `["${B}","${A}"]`, `\uFEFF${B}\r\n${A}\r\n`, `${B} ${A}`, `${B}; ${A};`])(
  "keys that were pasted as %j are the same two keys",
  (keys) => {
    expect([...open(written(A), keys).rowsFrom(1)]).toEqual(['["row"]']);
    expect([...open(written(keys), B).rowsFrom(1)]).toEqual(['["row"]']);
  },
);

test("a passphrase is one key, though one of its words is long enough to be one", () => {
  expect(failureOf(() => open(written(`${A} and more`), A)).message).toContain("Nothing is lost");
});
