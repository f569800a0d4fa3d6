import { lastName } from "../../compiler/syntax.ts";
import type { Draft } from "./draft.ts";
import { SourceEdit } from "./source-edit.ts";

const FILE_NAMES = ["ts", "js", "mts", "mjs"].map((extension) => `vite.config.${extension}`);

/** The Vite configuration, if it is Vite that builds the Worker. */
export function findViteConfig(draft: Draft): string | undefined {
  return FILE_NAMES.find((file) => draft.read(file)?.includes("@cloudflare/vite-plugin"));
}

export function addVitePlugin(draft: Draft, file: string): void {
  const code = draft.read(file) ?? "";
  if (code.includes("perdure/vite")) return;
  const edit = new SourceEdit(code, file);
  const call = edit.source.nodes.find(
    (node) => node.type === "CallExpression" && lastName(node.callee) === "cloudflare",
  );
  const plugins = call && edit.source.ancestorsOf(call).find((node) => node.type === "ArrayExpression");
  if (!plugins) {
    draft.notes.push(`Add perdure() from "perdure/vite" to the plugins in ${file}.`);
    return;
  }
  edit.addFirst(plugins, "perdure(),");
  edit.addBelowImports([`import { perdure } from "perdure/vite";`]);
  draft.write(file, edit.text.toString());
}
