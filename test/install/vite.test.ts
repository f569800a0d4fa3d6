// perdure/vite as it is installed, with a dependency that has a step of its own.
import fs from "node:fs";
import { expect, test } from "vitest";
import { tarball } from "./package.ts";
import { borrowPackages, eventually, makeProject, read, run, serve, tool, wranglerDev, writeFiles } from "./project.ts";

const workflow = (version) => `import { attemptOf } from "billing";
import { FatalError } from "workflow";
import { Declined } from "../shared";

export async function hello(name: string) {
  "use workflow";
  const decline = async () => {
    "use step";
    return new Declined(name);
  };
  const { attempt, error } = await attemptOf();
  return [${version}, attempt, attemptOf.stepId, error instanceof FatalError, (await decline()) instanceof Declined];
}`;
const outputOf = (version) => [version, 1, "step//billing/index//attemptOf", true, true];

const files = {
  "package.json": JSON.stringify({ type: "module" }),
  "vite.config.ts": `import { cloudflare } from "@cloudflare/vite-plugin";
    export default { plugins: [cloudflare({ inspectorPort: false })] };`,
  "vitest.config.ts": `import { cloudflareTest } from "@cloudflare/vitest-plugin";
    export default { plugins: [cloudflareTest({ wrangler: { configPath: "wrangler.jsonc" } })] };`,
  "index.html": `<script type="module" src="/src/page.ts"></script>`,
  "src/index.ts": `import { start } from "workflow/api";
    import { hello } from "./workflows/hello";
    export default {
      async fetch(request) {
        return Response.json(await (await start(hello, ["x"])).returnValue);
      },
    };`,
  "src/page.ts": `import { Declined } from "./shared"; console.log(new Declined());`,
  "src/shared.ts": "export class Declined extends Error {}",
  "src/workflows/hello.ts": workflow(1),
  "hello.test.ts": `import { expect, test } from "vitest";
    import { start } from "workflow/api";
    import { hello } from "./src/workflows/hello";
    test("hello", async () => {
      expect(await (await start(hello, ["x"])).returnValue).toEqual(${JSON.stringify(outputOf(1))});
    }, 60_000);`,
  "node_modules/billing/package.json": JSON.stringify({
    name: "billing",
    version: "1.0.0",
    type: "module",
    exports: "./index.js",
  }),
  "node_modules/billing/index.js": `import { getStepMetadata } from "workflow";
    import { FatalError } from "@workflow/errors";
    export async function attemptOf() {
      "use step";
      return { attempt: getStepMetadata().attempt, error: new FatalError("no") };
    }`,
};

test("an app runs under Vitest, vite build and vite dev", async () => {
  const root = makeProject(files);
  borrowPackages(`${root}/..`);
  fs.mkdirSync(`${root}/node_modules/perdure`);
  await run(`${root}/node_modules/perdure`, "tar", "-xzf", await tarball(), "--strip-components=1");
  await run(root, process.execPath, "node_modules/perdure/dist/cli/main.js", "init");
  const outputAt = async ({ origin }) => (await fetch(`${origin}/run`)).json();

  expect(await run(root, tool("vitest"), "run")).toMatch(/Tests +1 passed/);

  await run(root, tool("vite"), "build");
  expect(read(root, "dist/my_app/index.js")).toMatch(/globalThis\[Symbol.for\("perdure.build"\)\] = "\w{16}"/);
  const [page] = fs.readdirSync(`${root}/dist/client/assets`);
  expect(read(root, `dist/client/assets/${page}`)).not.toContain("class//");
  expect(await outputAt(await wranglerDev(root))).toEqual(outputOf(1));

  const dev = await serve(root, tool("vite"), "dev", "--host", "127.0.0.1", "--strictPort");
  expect(await outputAt(dev)).toEqual(outputOf(1));
  writeFiles(root, { "src/workflows/hello.ts": workflow(2) });
  await eventually(async () => expect(await outputAt(dev)).toEqual(outputOf(2)));
});
