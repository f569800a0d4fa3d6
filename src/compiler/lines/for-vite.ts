// Vite's output is deployed as it is, so each chunk's line table comes straight from its source map.
import path from "node:path";
import MagicString from "magic-string";
import type { Rolldown } from "vite";
import { OWN_FOLDERS } from "../own-modules.ts";
import { decodeSource } from "../source-maps.ts";
import { LineTableWriter, type Project, traceOf, withoutMapComment } from "./writer.ts";

export function addLineTables(bundle: Rolldown.OutputBundle, folder: string, project: Project): void {
  for (const chunk of Object.values(bundle)) {
    if (chunk.type !== "chunk" || !chunk.map) continue;
    const { sources, mappings } = chunk.map;
    const files = sources.map((source) => path.resolve(folder, path.dirname(chunk.fileName), source ?? "virtual:"));
    const writer = new LineTableWriter(files, project);
    writer.add(withoutMapComment(chunk.code), traceOf(mappings));
    chunk.code = writer.appendTo(chunk.code);
  }
}

/** Vite reads no inline map in what a plugin loads, and leaves a virtual module that has no map out of its own. */
export function withMapApart(text: string, source: string): { code: string; map: string } {
  const code = withoutMapComment(text);
  const [, inline] = text.slice(code.length).split("base64,");
  if (!inline) return { code, map: new MagicString(code).generateMap({ source }).toString() };
  const map: { sources: string[] } = JSON.parse(Buffer.from(inline, "base64").toString());
  return { code, map: JSON.stringify({ ...map, sources: map.sources.map(decodeSource) }) };
}

export function removeSourceMaps(bundle: Rolldown.OutputBundle): void {
  for (const { type, fileName } of Object.values(bundle)) if (type === "chunk") delete bundle[`${fileName}.map`];
}

/** The dev server's stacks have the right lines. So the Worker need only be told how to shorten their paths. */
export function foldersStatement(root: string): string {
  const withSlash = (folder: string): string => `${folder.replaceAll(path.sep, "/").replace(/\/$/, "")}/`;
  const folders = { root: withSlash(root), engine: OWN_FOLDERS.map(withSlash) };
  return `globalThis[Symbol.for("perdure.folders")] = ${JSON.stringify(folders)}; `;
}
