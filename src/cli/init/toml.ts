import { tomlLibrary } from "../../compiler/wrangler-config.ts";
import type { Change } from "./json-edit.ts";
import { valueAt } from "./settings.ts";

type Table = Record<string, unknown>;

/** The changes as TOML for the user to merge in. A list of strings is shown whole, as it replaces the old one. */
export function describeAsToml(settings: object, changes: Change[]): string {
  const additions: Table = {};
  for (const { path, value, append } of changes) {
    const current = valueAt(settings, path);
    const kept = typeof value === "string" && Array.isArray(current) ? current : [];
    let table = additions;
    for (const key of path.slice(0, -1)) {
      table[key] ??= {};
      table = table[key] as Table;
    }
    const key = path.at(-1) ?? "";
    table[key] = append ? [...((table[key] as unknown[] | undefined) ?? kept), value] : value;
  }
  return tomlLibrary().stringify(additions).trim();
}
