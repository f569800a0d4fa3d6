import type { Draft } from "./draft.ts";
import { addBeside, configFilesOf } from "./framework-config.ts";
import { memberOf, SourceEdit } from "./source-edit.ts";

/** Without this, the app's tests would load the last bundle, and could not import "workflow". */
export function setUpVitest(draft: Draft, entry: string): void {
  const file = configFilesOf(draft, "vitest").find((each) => draft.read(each)?.includes("@cloudflare/vitest-"));
  const code = file && draft.read(file);
  if (!file || !code || code.includes("perdure/vite")) return;
  const edit = new SourceEdit(code, file);
  const call = addBeside(edit, "cloudflareTest");
  if (!call) {
    draft.notes.push(
      `Add perdure() from "perdure/vite" to the plugins in ${file}, as docs/install.md in the package shows.`,
    );
    return;
  }
  edit.addBelowImports([`import { perdure } from "perdure/vite";`]);
  const options = edit.resolve(call.arguments[0]);
  const main = `main: ${JSON.stringify(entry)}`;
  if (options?.type !== "ObjectExpression") draft.notes.push(`In ${file}, give cloudflareTest the option ${main}.`);
  else if (!memberOf(options, "main")) edit.addFirst(options, `${main},`);
  draft.write(file, edit.text.toString());
}
