import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readJson } from "../../src/http/body.ts";
import { hookAt, unique } from "../support/runs.ts";
import { API, BEARER, begin, ended, ORIGIN, outcome, refused, send } from "./client.ts";
import router from "./worker.ts";

const MEBIBYTE = 1024 * 1024;
const utf8 = (text: string) => new TextEncoder().encode(text);
const utf16 = (text: string, isBig: boolean) =>
  Uint8Array.from(
    text.split("").flatMap((unit) => {
      const pair = [unit.charCodeAt(0) & 0xff, unit.charCodeAt(0) >> 8];
      return isBig ? pair.reverse() : pair;
    }),
  );

const ENCODINGS = {
  "UTF-8": utf8,
  "UTF-8 with a mark": (text: string) => utf8(`\uFEFF${text}\r\n`),
  "UTF-16LE": (text: string) => utf16(text, false),
  "UTF-16LE with a mark": (text: string) => utf16(`\uFEFF${text}`, false),
  "UTF-16BE": (text: string) => utf16(text, true),
  "UTF-16BE with a mark": (text: string) => utf16(`\uFEFF${text}`, true),
};

const read = (body: BodyInit, headers = {}) => readJson(new Request(API, { method: "POST", body, headers }));
const startWith = (body: BodyInit) => outcome(send("/runs", { method: "POST", body }));
const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);

describe("encodings", () => {
  test.each(Object.entries(ENCODINGS))("any JSON reads the same in %s", async (_, encode) => {
    const property = fc.asyncProperty(fc.json({ stringUnit: "grapheme" }), async (text) => {
      expect(await read(encode(text))).toEqual(JSON.parse(text));
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  test("a code page is read when it is declared, and never guessed", async () => {
    const body = Uint8Array.of(0x22, 0xe9, 0x80, 0x22);
    expect(await read(body, { "content-type": "application/json; charset=windows-1252" })).toBe("é€");
    await expect(read(body)).rejects.toThrow(/not valid UTF-8/);
  });

  test("any bytes give a value or a 400", async () => {
    const property = fc.asyncProperty(fc.uint8Array(), async (bytes) => {
      expect(
        await read(bytes).then(
          () => 400,
          (error) => error.status,
        ),
      ).toBe(400);
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test("a key named __proto__ stays data", async () => {
    const { body } = await startWith('{"workflow":"echo","args":[{"__proto__":{"a":1}}]}');
    expect(JSON.stringify((await ended(body.runId)).output)).toBe('{"__proto__":{"a":1}}');
  });
});

describe("depth", () => {
  test("256 levels pass and 257 do not", async () => {
    const withDepth = (depth: number) => startWith(`{"workflow":"echo","args":${nested(depth - 1)}}`);
    expect(JSON.stringify((await ended((await withDepth(256)).body.runId)).output)).toBe(nested(254));
    for (const depth of [257, 1_000_000]) expect(await withDepth(depth)).toEqual(refused(400, "too_deep", /256/));
  });

  test("brackets in strings do not count, whatever is escaped before them", async () => {
    const value = ["\\", '"', "[".repeat(300), '\\"{'.repeat(300)];
    expect(await read(JSON.stringify(value))).toEqual(value);
    await expect(read(`["\\\\",${nested(256)}]`)).rejects.toThrow(/256 levels/);
  });
});

describe("size", () => {
  /** Sends a body of 64 MiB, and reports how much of it was asked for. */
  async function upload(url: string, headers = {}) {
    let pulled = 0;
    const pull = (controller) => (++pulled > 64 ? controller.close() : controller.enqueue(new Uint8Array(MEBIBYTE)));
    const body = new ReadableStream({ pull }, { highWaterMark: 0 });
    const reply = await outcome(router.fetch(new Request(url, { method: "POST", body, headers })));
    return { reply, pulled };
  }

  async function urlOf(kind: string) {
    if (kind === "API") return `${API}/runs`;
    const token = unique();
    await begin("mirroring", token);
    await hookAt(token);
    return `${ORIGIN}/.well-known/workflow/v1/webhook/${token}`;
  }

  test.each(["API", "webhook"])("the %s refuses a declared size unread, and any other at the limit", async (kind) => {
    const url = await urlOf(kind);
    const reply = refused(413, "too_large", /16 MiB/);
    expect(await upload(url, { ...BEARER, "content-length": String(64 * MEBIBYTE) })).toEqual({ reply, pulled: 0 });
    const streamed = await upload(url, BEARER);
    expect(streamed.reply).toEqual(reply);
    expect(streamed.pulled).toBeLessThan(20);
  });

  test("a stranger's body is never read", async () => {
    const urls = [`${API}/runs`, `${ORIGIN}/_workflow/session`, `${ORIGIN}/.well-known/workflow/v1/webhook/none`];
    for (const url of urls) expect((await upload(url)).pulled).toBe(0);
  });
});
