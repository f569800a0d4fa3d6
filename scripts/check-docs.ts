// Type-checks every ```ts block in the README and docs as a module of its own. A block marked "ts fragment" is left
// out, and so are those of the AI guide, which are named as files and checked in the apps that have its packages.
import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import "./generate.ts";

const FOLDER = ".perdure/samples";
const pages = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith(".md"),
);

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });
let count = 0;
for (const page of pages) {
  const text = readFileSync(page, "utf8");
  for (const { 1: code, index } of text.matchAll(/^```ts\n(.*?)^```$/gms)) {
    // The blank lines make an error's line number the page's own.
    const padding = text.slice(0, index).replace(/[^\n]/g, "");
    writeFileSync(`${FOLDER}/${basename(page)}.${++count}.ts`, `${padding}\n${code}export {};\n`);
  }
}
const project = {
  extends: "../../tsconfig.examples.json",
  include: [".", "../../src/scope/async-hooks.d.ts", "../../src/world/worker/zlib.d.ts"],
  exclude: [],
};
writeFileSync(`${FOLDER}/tsconfig.json`, JSON.stringify(project));
const { status } = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", FOLDER], { stdio: "inherit" });
console.log(`Checked ${count} code samples.`);
process.exitCode = status ?? 1;
