// Writes the module that is deployed: the framework's Worker and the workflows, side by side.
import { readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import MagicString from "magic-string";
import { parseSync } from "oxc-parser";
import { writeIfChanged } from "../compiler/build.ts";
import { specifierOf } from "../compiler/origin.ts";
import type { App } from "./app.ts";
import { buildWorkflows } from "./workflows-build.ts";

const quote = JSON.stringify;

/** Builds the workflows into `folder`, and gives the code for `main`. The framework's Worker need not exist yet. */
async function joinedSource(app: App, folder: string, main: string, frameworkWorker: string): Promise<string> {
  const { outfile, exports, warnings } = await buildWorkflows(app, folder);
  for (const warning of warnings) console.warn(warning);
  const [workflows, framework] = [outfile, frameworkWorker].map((file) => quote(specifierOf(file, path.dirname(main))));
  const classes = exports.filter((name) => name !== "default" && name !== "withWorkflows");
  return `import handlers, { withWorkflows } from ${workflows};
import app from ${framework};
export * from ${framework};
export { ${classes.join(", ")} } from ${workflows};
export default withWorkflows(app, handlers);
`;
}

/** For a framework that lets `main` be another file than its own. */
export async function writeEntry(app: App, main: string, frameworkWorker: string): Promise<void> {
  await writeIfChanged(main, await joinedSource(app, path.dirname(main), main, frameworkWorker));
}

/**
 * For a framework that has written its Worker to `main`. That moves to `folder`, and the entry takes its place, so the
 * wrangler configuration and every command that reads it stay as they are.
 */
export async function replaceEntry(app: App, main: string, folder: string): Promise<void> {
  const moved = path.join(folder, "framework.mjs");
  const entry = await joinedSource(app, folder, main, moved);
  await writeIfChanged(moved, relocated(await readFile(main, "utf8"), main, folder));
  await writeFile(main, entry);
}

function relocated(code: string, file: string, folder: string): string {
  if (folder === path.dirname(file)) return code;
  const { staticImports, staticExports, dynamicImports } = parseSync(file, code).module;
  const requests = [...staticImports, ...staticExports.flatMap(({ entries }) => entries), ...dynamicImports];
  const text = new MagicString(code);
  for (const { start, end } of requests.flatMap(({ moduleRequest }) => moduleRequest ?? [])) {
    const specifier = /^["'](\.\.?\/.*)["']$/.exec(code.slice(start, end))?.[1];
    if (specifier) text.update(start, end, quote(specifierOf(path.resolve(path.dirname(file), specifier), folder)));
  }
  return text.toString();
}
