// Wrangler bundles the compiler's output a second time. What works under plain wrangler must survive both passes.
import { expect, test } from "vitest";
import { CHECKOUT, eventually, makeProject, wranglerDev, writeFiles } from "../install/project.ts";

/** A module that exports `add(i32, i32)`. */
const ADD_WASM = Buffer.from(
  "0061736d0100000001070160027f7f017f030201000707010361646400000a09010700200020016a0b",
  "hex",
);

const entry = (version) => `import { join } from "path";
import { createHash } from "node:crypto";
import { env } from "cloudflare:workers";
import nodeFetch from "node-fetch";
import aliased from "not-installed";
import conditional from "conditional";
import legacy from "legacy";
import packaged from "legacy/note.txt";
import { Twin as OtherTwin, view } from "~/lib/view.part";
import wasm from "./assets/add.wasm";
import bytes from "./assets/bytes.bin";
import data from "./assets/data.json";
import notes from "./assets/notes.md";
import raw from "./assets/raw.geo.json";
import text from "./assets/text.txt";

const twice = (method) => function (...args) { return method.apply(this, args) * 2 };
class Twin { @twice static one() { return 1 } }

async function report() {
  "use step";
  const disposed = [];
  { using _ = { [Symbol.dispose]: () => disposed.push(true) }; }
  return {
    version: ${version},
    builtins: [join("a", "b"), createHash("md5").update("").digest("hex").slice(0, 4), typeof nodeFetch, env.GREETING],
    packages: [aliased, conditional, legacy, packaged],
    assets: [new WebAssembly.Instance(wasm).exports.add(1, 2), bytes.byteLength, data, notes, raw, text],
    syntax: [view(), Twin.one(), disposed, DEFINED, process.env.NODE_ENV],
    names: [Twin.name, OtherTwin.name],
  };
}

function failing(reason) {
  return async () => {
    "use step";
    throw new Error(reason); // the line to blame
  };
}

export default {
  async fetch(request) {
    if (request.url.endsWith("/fail")) await failing("on purpose")();
    return Response.json(await report());
  },
};`;

const files = {
  "wrangler.jsonc": JSON.stringify({
    name: "bundling",
    main: ".perdure/index.js",
    build: { command: `node "${CHECKOUT}/src/cli/main.ts" build src/index.ts`, watch_dir: ["src", ".perdure/watch"] },
    compatibility_date: "2026-10-01",
    compatibility_flags: ["nodejs_compat"],
    vars: { GREETING: "hi" },
    define: { DEFINED: '"defined"' },
    alias: { "not-installed": "./lib/stand-in.ts" },
    rules: [{ type: "Text", globs: ["**/*.md", "**/*.geo.json"], fallthrough: true }],
    jsx_factory: "h",
  }),
  "tsconfig.json": JSON.stringify({ compilerOptions: { paths: { "~/*": ["./src/*"] } } }),
  "src/index.ts": entry(1),
  "lib/stand-in.ts": `export default "aliased";`,
  "src/lib/view.part.tsx": `const h = (tag) => tag; export class Twin extends Error {} export const view = () => <b />;`,
  "src/assets/add.wasm": ADD_WASM,
  "src/assets/bytes.bin": Buffer.alloc(3),
  "src/assets/data.json": "[1]",
  "src/assets/notes.md": "# Notes",
  "src/assets/raw.geo.json": "[2]",
  "src/assets/text.txt": "größe",
  "node_modules/conditional/package.json": JSON.stringify({
    exports: { workerd: "./workerd.js", default: "./node.js" },
  }),
  "node_modules/conditional/workerd.js": `export default "workerd";`,
  "node_modules/legacy/note.txt": "packaged",
  "node_modules/legacy/index.js": `const Emitter = require("events");
    module.exports = [typeof new Emitter().on, require("node:util").format("%d", 1), typeof require("cross-fetch")];`,
};

test("an app works under wrangler dev, blames the right line and rebuilds on change", async () => {
  const root = makeProject(files);
  const server = await wranglerDev(root);
  const report = async () => (await fetch(server.origin)).json();
  expect(await report()).toEqual({
    version: 1,
    builtins: ["a/b", "d41d", "function", "hi"],
    packages: ["aliased", "workerd", ["function", "1", "function"], "packaged"],
    assets: [3, 3, [1], "# Notes", "[2]", "größe"],
    syntax: ["b", 2, [true], "defined", "development"],
    names: ["Twin", "Twin"],
  });

  await (await fetch(`${server.origin}/fail`)).text();
  const line =
    entry(1)
      .split("\n")
      .findIndex((text) => text.includes("the line to blame")) + 1;
  await eventually(() => expect(server.log).toContain(`${root}/src/index.ts:${line}:11`));

  writeFiles(root, { "src/index.ts": entry(2) });
  await eventually(async () => expect((await report()).version).toBe(2));
  expect(server.log).not.toMatch(/\.perdure\S* changed/);

  // This file is outside the folders that wrangler watches.
  writeFiles(root, { "lib/stand-in.ts": `export function early() { "use workflow" }` });
  await eventually(async () => expect(await (await fetch(server.origin)).text()).toContain("must be async"));
  expect(server.log.slice(server.log.indexOf("must be async")).split("\n").length).toBeLessThan(30);
  writeFiles(root, { "lib/stand-in.ts": `export default "corrected";` });
  await eventually(async () => expect((await report()).packages[0]).toBe("corrected"));
});
