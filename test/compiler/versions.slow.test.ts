import { describe, expect, test } from "vitest";
import { build } from "../../src/compiler/build.ts";
import { nameOf, pack, unpack } from "../../src/compiler/versions/archive.ts";
import { borrowPackages, makeProject, read, writeFiles } from "../install/project.ts";
import { archiveIn } from "../support/archive.ts";
import { appOf, GENERATED, NOT_GENERATED } from "../support/idioms.ts";
import { shop } from "../support/shop.ts";

const entry = "src/index.ts";
const files = shop("a");
const edit = (name: string, from: string | RegExp, to: string) => ({ [name]: String(files[name]).replace(from, to) });

async function built(changes = {}, options = {}) {
  const root = makeProject({ ...files, ...changes });
  const result = await build({ root, entry, ...options });
  return { ...result, root, archive: archiveIn(result.outfile), code: read(root, ".perdure/index.js") };
}

describe("a version is named by what its runs can reach", () => {
  let original: string;
  const isSame = async (changes) => {
    original ??= (await built()).version;
    expect(original).toMatch(/^[0-9a-f]{16}$/);
    return (await built(changes)).version === original;
  };

  test("routes, comments and their own packages make no new one", async () => {
    const changes = {
      ...edit("src/index.ts", "/hello", "/goodbye"),
      ...edit("src/order.ts", /^/, "// A comment.\nimport { more } from 'other'; export const handler = () => more;\n"),
      "src/lib/routes-only.ts": "export const greeting = 'hi'; export class NotFound extends Error {}",
      "node_modules/other/index.js": "export const more = 1;",
    };
    expect(await isSame(changes)).toBe(true);
  });

  test.each([
    ["a step", edit("src/order.ts", "new Money(5)", "new Money(6)")],
    ["a step's policy", edit("src/order.ts", "maxRetries = 0", "maxRetries = 1")],
    ["a stored class", edit("src/lib/money.ts", "return money.amount", "return +money.amount")],
    [
      "a stored subclass that only a route makes",
      edit("src/lib/money.ts", /$/, "export class Expired extends Declined {}"),
    ],
    ["a workflow class", edit("src/index.ts", "class a", "class z")],
    ["what the entry sets up", edit("src/index.ts", "vat a", "vat z")],
    ["a package", { "node_modules/lazy/index.js": "export default 2;" }],
    ["a text module", { "src/prompt.txt": "other" }],
  ])("a change to %s does", async (_, changes) => {
    expect(await isSame(changes)).toBe(false);
  });
});

test("a package that versions share is stored once, and compiled once", async () => {
  const first = await built();
  const second = await built(edit("src/order.ts", "new Money(5)", "new Money(6)"), { keep: first.archive });
  expect(second.kept).toEqual([first.version]);
  expect(second.code.split("steady, stored once")).toHaveLength(2);
  expect(Object.keys(second.archive.pieces)).toHaveLength(Object.keys(first.archive.pieces).length + 1);
  expect((await built({}, { keep: second.archive })).kept).toEqual([second.version]);
});

test("an app that has no workflow left still carries the older ones", async () => {
  const { archive, version } = await built();
  const root = makeProject({ [entry]: `export { WorkflowRunObject } from "perdure/worker";` });
  expect(await build({ root, entry, keep: archive })).toMatchObject({ version: undefined, kept: [version] });
});

test("a piece that is missing, damaged or of a newer release stops the build", async () => {
  const { archive, root } = await built();
  writeFiles(root, shop("b"));
  const [hash, other] = archive.versions[0].pieces;
  const newer = { ...unpack(hash, archive.pieces[hash]), interface: 99 };
  const keeping = (pieces, versions = archive.versions) => build({ root, entry, keep: { versions, pieces } });
  await expect(keeping({ ...archive.pieces, [hash]: undefined })).rejects.toThrow("missing or damaged");
  await expect(keeping({ ...archive.pieces, [hash]: archive.pieces[other] })).rejects.toThrow("missing or damaged");
  await expect(keeping({ [nameOf(newer)]: pack(newer) }, [{ version: "x", pieces: [nameOf(newer)] }])).rejects.toThrow(
    "newer release",
  );
});

test.each([
  ["assigns it", "let state; export const prepare = (env) => { state = env.X; };", true],
  ["fills it", "const state = new Map(); export const prepare = (env) => { state.set(1, env.X); };", true],
  [
    "only calls a client",
    "const state = globalThis.connect(); export const prepare = () => { state.insert(1); };",
    false,
  ],
  [
    "shares the step's own lazy set-up",
    "let made; const state = () => (made ??= 1); export const prepare = state;",
    false,
  ],
])("the build says whether older runs would miss state when a handler %s", async (_, state, isWarned) => {
  const root = makeProject({
    [entry]: `import { prepare } from "./flow.ts"; export default { fetch(_, env) { prepare(env); } };`,
    "src/flow.ts": `${state}\nasync function use() { "use step"; return state; }
      export async function flow() { "use workflow"; await use(); }`,
  });
  const { warnings } = await build({ root, entry });
  expect(warnings.some((warning) => warning.includes("Runs that stay on this version"))).toBe(isWarned);
});

test("routes that share state, schemas and a configured package with a step are no part of its version", async () => {
  const app = (word: string) => ({
    "src/state.ts": `import { z } from "zod";
      export const cache = new Map(); export const Order = z.object({ id: z.string() });
      export const remember = (key) => { cache.set(key, 1); };`,
    "src/routes.ts": `import { Hono } from "hono"; import { cache, Order, remember } from "./state.ts";
      const guarded = (handler) => async (c) => { remember("${word}"); return handler(c); };
      const limit = () => (c, next) => { cache.clear(); return next("${word}"); };
      class Service { save() { remember("${word}"); } }
      const service = new Service();
      function save(c) { service.save(); return c.json(Order.parse("${word}")); }
      export function createRoutes() { return new Hono().use(limit()).post("/${word}", guarded(save)); }`,
    [entry]: `import { Hono } from "hono"; import { z } from "zod"; import { start } from "workflow/api";
      import { createRoutes } from "./routes.ts"; import { cache, Order } from "./state.ts";
      const IS_JITLESS = true; z.config({ jitless: IS_JITLESS });
      async function check(order) { "use step"; return [cache.size, Order.parse(order)]; }
      export async function flow(order) { "use workflow"; return check(order); }
      const app = new Hono();
      app.route("/${word}", createRoutes());
      app.post("/${word}", async (c) => { cache.set("${word}", await start(flow, [Order.parse(c)])); });
      export default app;`,
  });
  const [one, other] = await Promise.all(
    ["one", "other"].map((word) => {
      const root = makeProject(app(word));
      borrowPackages(root);
      return build({ root, entry });
    }),
  );
  expect(one.version).toMatch(/^[0-9a-f]{16}$/);
  expect(other.version).toBe(one.version);
  const { pieces } = archiveIn(one.outfile);
  expect(Object.entries(pieces).map((each) => unpack(...each).kind)).toEqual(["app", "packages"]);
});

/** Builds each release in turn, keeping those before it. */
async function releases(...apps: Record<string, string>[]) {
  const root = makeProject();
  let [result, keep] = [undefined, undefined];
  for (const files of apps) {
    writeFiles(root, files);
    result = await build({ root, entry, keep });
    keep = archiveIn(result.outfile);
  }
  return { ...result, code: read(root, ".perdure/index.js") };
}

const stepping = (head: string, result: string, inWorkflow = "0") => `${head}
  async function use() { "use step"; return ${result}; }
  export async function flow() { "use workflow"; return [await use(), ${inWorkflow}]; }`;

const ODM = {
  "node_modules/odm/package.json": `{ "type": "module" }`,
  "node_modules/odm/index.js": `const all = new Map([["the odm's code", 1]]); export const model = (name, value) => all.set(name, value);
    export const configure = (key) => { all.set("key", key); }; export const boot = (task) => task();`,
};

test("versions that each need an instance of a package share one copy of its code", async () => {
  const app = (at: number) => ({
    ...ODM,
    [entry]: stepping(`import { model } from "odm"; const User = model("User", ${at});`, "User"),
  });
  const { code, kept } = await releases(app(1), app(2), app(3), app(4));
  expect([kept.length, code.match(/the odm's code/g).length]).toEqual([3, 2]);
});

test.each([
  ["a package of which it has an instance", `const User = model("User");`, "configure(env.KEY);", "User", "odm"],
  ["a global of its own", "globalThis.keys = [];", "globalThis.keys.push(env.KEY);", "globalThis.keys", "the global"],
  ["a variable, through a package", "let key; const set = boot((env) => { key = env; });", "set(env);", "key", "`key`"],
])("the build says that a version misses what a handler writes to %s", async (_, head, handler, result, subject) => {
  const source = `import { boot, configure, model } from "odm"; ${head} export default { fetch(_, env) { ${handler} } };`;
  const { warnings } = await releases({ ...ODM, [entry]: stepping(source, result) });
  expect(warnings.join()).toMatch(new RegExp(`will not see what .* writes to ${subject}`));
});

test.each([
  ["a handler", "export default { fetch() { globalThis.mode = '$R'; } };", "globalThis.mode", "0", "the global `mode`"],
  [
    "the top level, for a workflow",
    "const m = '$R'; globalThis.mode = m;",
    "0",
    "globalThis.mode",
    "the global `mode`",
  ],
  ["a change to a built-in", "BigInt.prototype.toJSON = () => '$R';", "1", "0", "the global `BigInt.toJSON`"],
  ["a variable of the process", "process.env.MODE = '$R';", "process.env.MODE", "0", "the global `process.env.MODE`"],
  ["computed names", "Object.assign(globalThis, { mode: '$R' });", "globalThis.mode", "0", "globals by computed names"],
  [
    "the top level, and read by a key",
    "globalThis.mode = '$R';",
    "globalThis['mode'.trim()]",
    "0",
    "the global `mode`",
  ],
])("a deploy warns if it changes a global that kept code shares, set by %s", async (_, head, step, workflow, said) => {
  const app = (value: string, release: number) => ({
    [entry]: stepping(head.replace("$R", value), `[${step}, ${release}, BigInt.prototype.toJSON]`, workflow),
  });
  expect((await releases(app("a", 1), app("b", 2))).warnings.join()).toContain(`sets ${said} differently`);
  expect((await releases(app("a", 1), app("a", 2))).warnings.join()).not.toContain("differently");
});

test.each(Object.entries({ ...GENERATED, ...NOT_GENERATED }))(
  "a kept version loads at startup only if it makes code from strings as it loads: %s",
  async (name, idiom) => {
    const { code } = await releases(appOf({ [name]: idiom }, "a"), appOf({ [name]: idiom }, "b"));
    expect(/"?isEager"?: true/.test(code)).toBe(name in GENERATED);
  },
);
