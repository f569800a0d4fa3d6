import fs from "node:fs";
import path from "node:path";
import * as fc from "fast-check";
import { afterAll, afterEach, beforeEach, expect, test, vi } from "vitest";
import { parseUrl, resolveConnection } from "../../src/cli/connection.ts";
import { parseValue, readValue } from "../../src/cli/input.ts";
import { escapeText } from "../../src/cli/terminal.ts";
import { temporaryFolder, writeFiles } from "./perdure.ts";

const folder = temporaryFolder();
const config = path.join(folder, "wrangler.json");
writeFiles(folder, { "wrangler.json": "{}" });

beforeEach(() => vi.stubEnv("WORKFLOW_API_TOKEN", undefined));
afterEach(() => vi.unstubAllEnvs());
afterAll(() => fs.rmSync(folder, { recursive: true }));

test.for([
  ["A-1001", "A-1001"],
  ["", ""],
  ["007", "007"],
  ["1e5", "1e5"],
  ["+4915112345", "+4915112345"],
  ["it's", "it's"],
  ["12", 12],
  ['"12"', "12"],
  ["false", false],
  ["{a: 'b', /* why */ c: [1,],}", { a: "b", c: [1] }],
  [`'{"a": 1}'`, { a: 1 }],
])("the value %j", ([text, value]) => expect(parseValue(text)).toEqual(value));

test.for([
  ['{"a": 1', "end of input"],
  ["{“a”: 1}", "curly quotes"],
  ["12345678901234567890", "Write it as text"],
  ["{a: NaN}", 'the number at "a"'],
])("%j is refused", ([text, message]) => expect(() => parseValue(text)).toThrow(message));

test("any JSON comes through as it is, in any of the encodings that editors save", async () => {
  const leaf = fc.oneof(fc.string({ unit: "grapheme" }), fc.integer(), fc.boolean(), fc.constant(null));
  const encodings = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\uFEFF${text}\r\n`),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  ];
  const value = fc.oneof(leaf, fc.array(leaf), fc.dictionary(fc.string(), leaf));
  const property = fc.asyncProperty(value, fc.constantFrom(...encodings), async (given, encode) => {
    const text = JSON.stringify(given);
    writeFiles(folder, { "value.json": encode(text) });
    expect(JSON.stringify(parseValue(text))).toBe(text);
    expect(JSON.stringify(await readValue(`@${folder}/value.json`))).toBe(text);
  });
  await fc.assert(property, { seed: 1 });
});

test("a file in a legacy encoding is refused, and not misread", async () => {
  writeFiles(folder, { "value.json": Buffer.from('"Zoë"', "latin1") });
  await expect(readValue(`@${folder}/value.json`)).rejects.toThrow("Save it as UTF-8");
});

test("escaping leaves no control character, and JSON's meaning unchanged", async () => {
  const unit = fc.oneof(fc.integer({ min: 0, max: 0xff }), fc.integer({ min: 0x2020, max: 0x2070 }));
  const property = fc.property(fc.array(unit), (codes) => {
    const text = String.fromCharCode(...codes);
    expect(escapeText(text)).not.toMatch(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/u);
    expect(JSON.parse(escapeText(JSON.stringify(text)))).toBe(text);
  });
  await fc.assert(property, { seed: 1 });
});

test.for([
  ["8788", "http://localhost:8788/"],
  ["127.0.0.1:8788/", "http://127.0.0.1:8788/"],
  [" shop.example.com ", "https://shop.example.com/"],
  ["https://shop.example.com/admin/_workflow/api/runs?limit=1#top", "https://shop.example.com/admin"],
])("the URL %j", ([text, href]) => expect(parseUrl(text).href).toBe(href));

const authorization = (url) => resolveConnection({ url }, config).headers.get("authorization");

test.for([
  "WORKFLOW_API_TOKEN=secret",
  "\uFEFFWORKFLOW_API_TOKEN=secret\r\nOTHER=1\r\n",
  "export WORKFLOW_API_TOKEN = 'secret' # local\n",
  '# WORKFLOW_API_TOKEN=old\n  # A comment\n  \n  WORKFLOW_API_TOKEN="secret"',
  "WORKFLOW_API_TOKEN=\nWORKFLOW_API_TOKEN=secret\n",
])("the token in %j", (text) => {
  writeFiles(folder, { ".dev.vars": text });
  expect(authorization(undefined)).toBe("Bearer secret");
});

test("the token in .dev.vars is for loopback only, and one in the environment is for any URL", () => {
  writeFiles(folder, { ".dev.vars": "WORKFLOW_API_TOKEN=secret" });
  for (const url of ["localhost:1", "http://127.0.0.1", "http://[::1]:8787"]) expect(authorization(url)).not.toBeNull();
  const others = ["shop.example.com", "localhost.example.com", "127.0.0.1.example.com", "example.com/localhost"];
  for (const url of others) expect(authorization(url)).toBeNull();
  expect(() => authorization("http://localhost@example.com")).toThrow("name and password");
  vi.stubEnv("WORKFLOW_API_TOKEN", "exported");
  expect(authorization("shop.example.com")).toBe("Bearer exported");
});
