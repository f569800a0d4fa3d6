// Reading all of an app's packages would take seconds, so those that may hold workflows are told by their manifests.
import { existsSync, readFileSync } from "node:fs";
import path from "node:path";
import { OWN_SPECIFIER } from "../own-modules.ts";

const NAMES_WORKFLOW_PACKAGE = /"(perdure|workflow|@workflow\/[\w-]+)"\s*:/;

export const mayHoldWorkflows = (manifest: string): boolean =>
  existsSync(manifest) && NAMES_WORKFLOW_PACKAGE.test(readFileSync(manifest, "utf8"));

/** The manifest of a package as the project has it installed. Many do not export theirs, so it is looked for. */
export function installedManifest(root: string, name: string): string | undefined {
  const file = path.join(root, "node_modules", name, "package.json");
  if (existsSync(file)) return file;
  return root === path.dirname(root) ? undefined : installedManifest(path.dirname(root), name);
}

/** The names of the app's own dependencies that may hold workflows. */
export function workflowPackages(root: string): string[] {
  const file = path.join(root, "package.json");
  if (!existsSync(file)) return [];
  const { dependencies, devDependencies } = JSON.parse(readFileSync(file, "utf8").trim());
  return Object.keys({ ...dependencies, ...devDependencies }).filter(
    (name) => !OWN_SPECIFIER.test(name) && mayHoldWorkflows(installedManifest(root, name) ?? ""),
  );
}
