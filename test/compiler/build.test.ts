import fs from "node:fs";
import { expect, test } from "vitest";
import { build } from "../../src/compiler/build.ts";
import { CHECKOUT, makeProject, read, run, writeFiles } from "../install/project.ts";

const WORKFLOW = `export async function order() { "use workflow"; await charge() }\nasync function charge() { "use step" }`;
const entry = "src/index.ts";
const perdure = (root, ...args) => run(root, process.execPath, `${CHECKOUT}/src/cli/main.ts`, ...args);

test("a bundle carries a hash of itself, and is written only when it changes", async () => {
  const root = makeProject({ [entry]: WORKFLOW });
  const first = await build({ root, entry });
  expect(first).toMatchObject({ changed: true, ids: ["step//./src/index//charge", "workflow//./src/index//order"] });
  expect(read(root, ".perdure/index.js").split("\n")[0]).toBe(
    `globalThis[Symbol.for("perdure.build")] = "${first.buildId}";`,
  );

  const { ino } = fs.statSync(first.outfile);
  expect(await build({ root, entry })).toMatchObject({ changed: false, buildId: first.buildId });
  expect(fs.statSync(first.outfile).ino).toBe(ino);

  writeFiles(root, { [entry]: `${WORKFLOW}\nexport const more = 1;` });
  expect((await build({ root, entry })).buildId).not.toBe(first.buildId);
  expect(fs.readdirSync(`${root}/.perdure`).sort()).toEqual(["index.d.ts", "index.js", "index.js.map"]);
  expect(read(root, ".perdure/index.d.ts")).toContain(`export * from "../src/index.js";`);
});

test("`workflow` is Perdure, also for dependencies and with the real package installed", async () => {
  const root = makeProject({
    [entry]: `export { sleep } from "workflow"; export * from "dep";`,
    "node_modules/workflow/index.js": `export const sleep = "the other engine";`,
    "node_modules/dep/index.js": `export { WORKFLOW_SERIALIZE } from "@workflow/serde";
      export { FatalError } from "@workflow/errors";
      export { HookNotFoundError } from "workflow/internal/errors";`,
  });
  await build({ root, entry });
  expect(read(root, ".perdure/index.js")).not.toContain("the other engine");
});

test.each([
  ["is not installed", {}, false],
  ["is the Workflow SDK's", { dependencies: { "@workflow/errors": "5" } }, false],
  ["is a package of the app's own", { name: "@workflow/core" }, true],
])("`@workflow/core` is Perdure unless it means something else: it %s", async (_, manifest, isKept) => {
  const installed = {
    "node_modules/@workflow/core/package.json": JSON.stringify(manifest),
    "node_modules/@workflow/core/index.js": `export const sleep = "the other package";`,
    "node_modules/@workflow/core/runtime.js": "export let start, getWorld;",
    "node_modules/server-only/index.js": `throw "the other package";`,
  };
  const root = makeProject({
    [entry]: `import "server-only"; export { sleep } from "@workflow/core";
      export { start, getWorld } from "@workflow/core/runtime";`,
    ...(Object.keys(manifest).length > 0 && installed),
  });
  await build({ root, entry });
  expect(read(root, ".perdure/index.js").split("the other package")).toHaveLength(isKept ? 2 : 1);
});

test("two installed copies of a package may share their ids", async () => {
  const code = `export class Model { static [Symbol.for("workflow-serialize")]() {} }`;
  const root = makeProject({
    [entry]: `export { Model } from "dep"; export { Model as Other } from "outer";`,
    "node_modules/dep/index.js": code,
    "node_modules/outer/index.js": `export * from "dep";`,
    "node_modules/outer/node_modules/dep/index.js": code,
  });
  await build({ root, entry });
  expect(read(root, ".perdure/index.js").match(/class\/\/dep\/index\/\/Model/g)).toHaveLength(2);
});

test.each([
  [{ [entry]: `import "workflow/next";` }, /no module "workflow\/next".*workflow\/api.*src\/index\.ts:1:/s],
  [
    { [entry]: `import "./a.ts"; import "./a.js";`, "src/a.ts": WORKFLOW, "src/a.js": WORKFLOW },
    /taken by src\/a\..s:1/,
  ],
  [{ [entry]: `import "./missing.txt";` }, /Could not resolve "\.\/missing\.txt"/],
  [{ [entry]: WORKFLOW, "wrangler.jsonc": "{\n oops }" }, /wrangler\.jsonc:2:2/],
  [{ "src/worker.ts": WORKFLOW }, /There is no src\/index\.ts/],
])("a build fails for %j", async (files, message) => {
  await expect(build({ root: makeProject(files), entry })).rejects.toThrow(message);
});

test("the command reports what it built, and a mistake leaves the last good bundle in place", async () => {
  const root = makeProject({ [entry]: WORKFLOW });
  expect(await perdure(root, "build", entry)).toBe("Built .perdure/index.js: 1 workflow, 1 step.\n");
  const good = read(root, ".perdure/index.js");

  writeFiles(root, { [entry]: `${WORKFLOW}\nfunction größe() { "use workflow" }` });
  await expect(perdure(root, "build", entry)).rejects.toThrow(
    /must be async\. Add the async keyword.*src\/index\.ts:3:/s,
  );
  expect(read(root, ".perdure/index.js")).toBe(good);
});

test.each(["false", "[]"])("a workflow that is only imported stays where sideEffects is %s", async (sideEffects) => {
  const root = makeProject({
    "package.json": `{ "sideEffects": ${sideEffects} }`,
    [entry]: `import "./order.ts"; import "flows"; export default {};`,
    "src/order.ts": WORKFLOW.replace(`"use step"`, `"use step"; return "the app's step"`),
    "node_modules/flows/package.json": `{ "sideEffects": ${sideEffects} }`,
    "node_modules/flows/index.js": WORKFLOW.replace(`"use step"`, `"use step"; return "the package's step"`),
  });
  await build({ root, entry });
  expect(read(root, ".perdure/index.js")).toMatch(
    /the app's step.*the package's step|the package's step.*the app's step/s,
  );
});
