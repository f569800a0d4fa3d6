import type { CallExpression } from "oxc-parser";
import { lastName } from "../../compiler/syntax.ts";
import type { Draft } from "./draft.ts";
import { memberOf, SourceEdit } from "./source-edit.ts";

/** Adds the plugin if it is Vite that builds the Worker, and gives whether it is. */
export function setUpVite(draft: Draft): boolean {
  const file = findConfig(draft, "vite", "@cloudflare/vite-plugin");
  if (file) addPlugin(draft, file, "cloudflare", () => {});
  return file !== undefined;
}

/** Without this, the app's tests would load the last bundle, and could not import "workflow". */
export function setUpVitest(draft: Draft, entry: string): void {
  const file = findConfig(draft, "vitest", "@cloudflare/vitest-");
  if (!file) return;
  addPlugin(draft, file, "cloudflareTest", (edit, call) => {
    const options = edit.resolve(call.arguments[0]);
    const main = `main: ${JSON.stringify(entry)}`;
    if (options?.type !== "ObjectExpression") draft.notes.push(`In ${file}, give cloudflareTest the option ${main}.`);
    else if (!memberOf(options, "main")) edit.addFirst(options, `${main},`);
  });
}

function findConfig(draft: Draft, tool: string, plugin: string): string | undefined {
  const files = ["ts", "js", "mts", "mjs"].map((extension) => `${tool}.config.${extension}`);
  return files.find((file) => draft.read(file)?.includes(plugin));
}

/** Puts `perdure()` in the list that holds Cloudflare's plugin. */
function addPlugin(
  draft: Draft,
  file: string,
  beside: string,
  adjust: (edit: SourceEdit, call: CallExpression) => void,
): void {
  const code = draft.read(file) ?? "";
  if (code.includes("perdure/vite")) return;
  const edit = new SourceEdit(code, file);
  const calls = edit.source.nodes.filter((node) => node.type === "CallExpression");
  const call = calls.find(({ callee }) => lastName(callee) === beside);
  const plugins = call && edit.source.ancestorsOf(call).find((node) => node.type === "ArrayExpression");
  if (!plugins) {
    draft.notes.push(
      `Add perdure() from "perdure/vite" to the plugins in ${file}, as docs/install.md in the package shows.`,
    );
    return;
  }
  edit.addFirst(plugins, "perdure(),");
  edit.addBelowImports([`import { perdure } from "perdure/vite";`]);
  adjust(edit, call);
  draft.write(file, edit.text.toString());
}
