// Follows docs/ai-agents.md in a new project: its commands as they are written, and its files.
import { expect, test } from "vitest";
import { tarball } from "../install/package.ts";
import { CHECKOUT, makeProject, read, run, tool, writeFiles } from "../install/project.ts";
import { APPS } from "./install.ts";

const guide = read(CHECKOUT, "docs/ai-agents.md");
const [beforeDurableAgent, fromDurableAgent] = guide.split("\n## DurableAgent");

const commandsIn = (text: string) =>
  [...text.matchAll(/```sh\n(npm (?:pkg|install).*?)```/gs)].map(([, lines]) => lines);
const filesIn = (text: string) =>
  Object.fromEntries(
    [...text.matchAll(/```ts fragment\n\/\/ (src\/\S+)\n(.*?)```/gs)].map(([, name, code]) => [name, code]),
  );

test("each library installs with plain npm, type-checks, and bundles without the Workflow SDK", async () => {
  const base = makeProject({ "package.json": "{}", ".npmrc": "prefer-offline=true\naudit=false\n" });
  await run(base, "npm", "install", await tarball());
  await run(base, "npx", "--no-install", "perdure", "init");
  const [standIn, installSdk7] = commandsIn(beforeDurableAgent);
  const [installSdk6] = commandsIn(fromDurableAgent);

  async function follow(library: string, install: string, files: Record<string, string>) {
    const root = makeProject();
    await run(base, "cp", "-a", ".", root);
    await run(root, "sh", "-ec", standIn + install);
    await run(root, "npm", "ls");
    const installed = Object.keys(JSON.parse(read(root, "package-lock.json")).packages);
    expect(installed.filter((name) => /@workflow\/core|vitest/.test(name))).toEqual([]);

    const imports = Object.keys(files).map((name) => `import "./${name.slice("src/".length)}";\n`);
    writeFiles(root, { "src/index.ts": imports.join("") + read(root, "src/index.ts"), ...files });
    await run(root, tool("tsc"));
    await run(root, "npx", "--no-install", "perdure", "build", "src/index.ts");
    expect(read(root, ".perdure/index.js")).toContain(`step//${library}/`);
    const { sources } = JSON.parse(read(root, ".perdure/index.js.map"));
    const packages = sources.flatMap((source) => /.*node_modules\/((@[^/]+\/)?[^/]+)/.exec(source)?.[1] ?? []);
    expect(new Set(packages.filter((name) => /workflow|perdure/.test(name)))).toEqual(new Set([library, "perdure"]));
  }

  await Promise.all([
    follow("@ai-sdk/workflow", installSdk7, filesIn(beforeDurableAgent)),
    follow("@workflow/ai", installSdk6, filesIn(fromDurableAgent)),
  ]);
}, 600_000);

test("the guide's filter for failed attempts is the one that is tested", () => {
  expect(filesIn(guide)["src/latest-attempts.ts"]).toBe(read(APPS.sdk6, "src/latest-attempts.ts"));
});
