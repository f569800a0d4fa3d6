// Edits JSON with comments in place. The `modify` of jsonc-parser would move an end-of-line comment to the new line.
import { createScanner, findNodeAtLocation, type Node, parseTree } from "jsonc-parser";

export interface Change {
  path: string[];
  value: unknown;
  /** Add the value to the list at `path`, instead of putting it there. */
  append?: boolean;
}

const MAX_INLINE_LENGTH = 100;

export function applyChange(text: string, { path, value, append }: Change): string {
  const root = parseTree(text, [], { allowTrailingComma: true });
  if (!root) return applyChange(`${text}${text && "\n"}{\n}\n`, { path, value, append });
  const node = path.reduce<Node | undefined>(propertyOf, root);
  const whole = append ? [value] : value;
  if (append && node?.type === "array") return addItem(text, node, "", value);
  if (node) return text.slice(0, node.offset) + inline(whole) + text.slice(node.offset + node.length);

  const [key = "", parentPath] = [path.at(-1), path.slice(0, -1)];
  const parent = parentPath.reduce<Node | undefined>(propertyOf, root);
  if (parent?.type === "object") return addItem(text, parent, `${JSON.stringify(key)}: `, whole);
  return applyChange(text, { path: parentPath, value: { [key]: whole } });
}

/** Of two properties with one name the last counts, as in `JSON.parse`. */
function propertyOf(object: Node | undefined, key: string): Node | undefined {
  return object && findNodeAtLocation({ ...object, children: object.children?.toReversed() }, [key]);
}

function addItem(text: string, container: Node, label: string, value: unknown): string {
  const last = container.children?.at(-1);
  const lastEnd = last ? last.offset + last.length : container.offset + 1;
  const close = container.offset + container.length - 1;
  const { hasComma, lineEnd } = scanTail(text, lastEnd, close);
  const comma = last && !hasComma ? "," : "";
  if (lineEnd === undefined) {
    return `${text.slice(0, lastEnd)}${last ? ", " : ""}${label}${inline(value)}${text.slice(lastEnd)}`;
  }
  const unit = /^[ \t]+(?=")/m.exec(text)?.[0] ?? "  ";
  const indent = (last && indentAt(text, last.offset)) || indentAt(text, close) + unit;
  const isShort = (label + inline(value)).length <= MAX_INLINE_LENGTH;
  const item = isShort ? inline(value) : JSON.stringify(value, null, unit).replaceAll("\n", `\n${indent}`);
  const line = `\n${indent}${label}${item}${hasComma ? "," : ""}`;
  return text.slice(0, lastEnd) + comma + text.slice(lastEnd, lineEnd) + line + text.slice(lineEnd);
}

/** Looks between a container's last item and its bracket, for a trailing comma and the first line end after it. */
function scanTail(text: string, start: number, end: number): { hasComma: boolean; lineEnd?: number } {
  const scanner = createScanner(text);
  scanner.setPosition(start);
  let hasComma = false;
  let lineEnd: number | undefined;
  while (scanner.getPosition() < end) {
    scanner.scan();
    const first = text[scanner.getTokenOffset()];
    if (first === ",") [hasComma, lineEnd] = [true, undefined];
    if (first === "\n" || first === "\r") lineEnd ??= scanner.getTokenOffset();
  }
  return { hasComma, lineEnd };
}

export function indentAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(text.lastIndexOf("\n", offset) + 1))?.[0] ?? "";
}

function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const properties = Object.entries(value).map(([key, inner]) => `${JSON.stringify(key)}: ${inline(inner)}`);
  return `{ ${properties.join(", ")} }`;
}
