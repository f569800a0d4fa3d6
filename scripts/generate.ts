// Writes src/generated: files that the Worker needs as modules but that have their source elsewhere.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dashboardAssets } from "./dashboard-assets.ts";
import { describeApi } from "./openapi.ts";

const root = new URL("../", import.meta.url);

function emit(name: string, source: string): void {
  mkdirSync(new URL("src/generated/", root), { recursive: true });
  writeFileSync(new URL(`src/generated/${name}.ts`, root), `// Written by scripts/generate.ts.\n${source}\n`);
}

function statementsOf(migration: string): string[] {
  return readFileSync(new URL(`migrations/${migration}`, root), "utf8")
    .replace(/--.*/g, "")
    .split(";")
    .map((statement) => statement.replace(/\s+/g, " ").trim())
    .filter(Boolean);
}

const migrations = readdirSync(new URL("migrations/", root))
  .sort()
  .map((name) => ({ name, statements: statementsOf(name) }));
emit("migrations", `export const migrations = ${JSON.stringify(migrations, null, 2)};`);
emit("dashboard", `export const assets = ${JSON.stringify(dashboardAssets(), null, 2)};`);
emit("openapi", `export const openApi: string = ${JSON.stringify(JSON.stringify(describeApi()))};`);
