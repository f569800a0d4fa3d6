// The filter of a plugin's hook, which Vite applies before it calls the hook.
import type * as Vite from "vite";

type Pattern = string | RegExp;
type Patterns = Pattern | Pattern[] | { include?: Pattern | Pattern[]; exclude?: Pattern | Pattern[] };

export interface HookFilter {
  id?: Patterns;
  code?: Patterns;
  moduleType?: Patterns;
}

function allows(patterns: Patterns = {}, matchesText: (pattern: string) => boolean, value: string): boolean {
  const isBare = typeof patterns === "string" || patterns instanceof RegExp || Array.isArray(patterns);
  const { include = [], exclude = [] } = isBare ? { include: patterns } : patterns;
  const matches = (each: Pattern): boolean => (typeof each === "string" ? matchesText(each) : value.search(each) >= 0);
  const included = [include].flat();
  return ![exclude].flat().some(matches) && (included.length === 0 || included.some(matches));
}

export function passes(
  filter: HookFilter,
  { id, code, moduleType }: Record<keyof HookFilter, string>,
  { createFilter }: typeof Vite,
): boolean {
  return (
    allows(filter.id, (glob) => createFilter(glob)(id), id) &&
    allows(filter.code, (part) => code.includes(part), code) &&
    allows(filter.moduleType, (type) => type === moduleType, moduleType)
  );
}
