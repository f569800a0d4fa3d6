// The files that stay on the developer's machine.
import { randomBytes } from "node:crypto";
import type { Draft } from "./draft.ts";

const VARIABLES = ".dev.vars";
const TOKEN_LINE = /^[ \t]*(?:export +)?WORKFLOW_API_TOKEN[ \t]*=[ \t]*["']?[^\s"'#]/m;

/** `keepsDotEnv` says that the framework reads the .env files by itself, so that a copy could only go stale. */
export function addToken(draft: Draft, keepsDotEnv: boolean): void {
  // Wrangler stops reading .env files as soon as there is a .dev.vars.
  const hidden = draft.has(VARIABLES) || keepsDotEnv ? [] : [".env", ".env.local"].filter((file) => draft.has(file));
  for (const file of hidden) draft.appendLines(VARIABLES, [`# From ${file}`, draft.read(file)?.trimEnd() ?? ""]);
  if (hidden.length > 0) {
    draft.notes.push(
      `Wrangler now reads ${VARIABLES} instead of ${hidden.join(" and ")}, so your variables were copied there.`,
    );
  }
  if (TOKEN_LINE.test(draft.read(VARIABLES) ?? "")) return;
  draft.appendLines(VARIABLES, [`WORKFLOW_API_TOKEN=${randomBytes(24).toString("hex")}`]);
}

export function ignoreLocalFiles(draft: Draft): void {
  const bare = (pattern: string): string => pattern.trim().replace(/^(\*\*)?\/|[/*]+$/g, "");
  const ignored = new Set(draft.read(".gitignore")?.split("\n").map(bare));
  const wanted = ["node_modules/", ".perdure/", ".wrangler/", VARIABLES];
  draft.appendLines(
    ".gitignore",
    wanted.filter((pattern) => !ignored.has(bare(pattern))),
  );
}
