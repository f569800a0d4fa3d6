// Bundles the dashboard's interface into the files that the Worker serves.
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import path from "node:path";
import { buildSync } from "esbuild";

const UI = path.resolve(import.meta.dirname, "../src/dashboard/ui");

interface Asset {
  /** Changes with the text, so a browser may keep the file for ever. */
  name: string;
  type: string;
  text: string;
}

function asset(extension: string, type: string, text: string): Asset {
  const hash = createHash("sha256").update(text).digest("hex").slice(0, 12);
  return { name: `${hash}.${extension}`, type: `${type}; charset=utf-8`, text };
}

function bundle(entry: string): string {
  const entryPoints = [path.join(UI, entry)];
  const { outputFiles } = buildSync({ entryPoints, bundle: true, minify: true, format: "esm", write: false });
  return outputFiles.map(({ text }) => text).join("");
}

/** Preact's licence asks that its notice go wherever its code does. */
function preactNotice(): string {
  const licence = readFileSync(new URL("LICENSE", import.meta.resolve("preact/package.json")), "utf8");
  return `/*! Includes Preact. ${licence.replace(/\s+/g, " ")}*/\n`;
}

export const dashboardAssets = (): Record<string, Asset> => ({
  script: asset("js", "text/javascript", preactNotice() + bundle("main.tsx")),
  style: asset("css", "text/css", bundle("styles/index.css")),
  icon: asset("svg", "image/svg+xml", readFileSync(path.join(UI, "icon.svg"), "utf8")),
});
