// The project's own copy of wrangler, and whether it can run Perdure.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import type * as Wrangler from "wrangler";
import { installedManifest } from "./graph/workflow-packages.ts";

/** The first release whose runtime knows the compatibility date that Perdure needs. package.json has it too. */
export const MIN_WRANGLER = "4.146.0";
const MIN_NODE = 22;

export const isOlder = (version: string, least: string): boolean =>
  version.localeCompare(least, "en", { numeric: true }) < 0;

export function installedVersion(root: string, name: string): string | undefined {
  const manifest = installedManifest(root, name);
  return manifest && JSON.parse(readFileSync(manifest, "utf8")).version;
}

/** What must be upgraded before a Worker with Perdure can run on this machine. */
export function outdatedTools(root: string): string[] {
  const problems: string[] = [];
  if (Number.parseInt(process.versions.node, 10) < MIN_NODE) {
    problems.push(
      `Wrangler needs Node ${MIN_NODE} or later, and this is ${process.version}. Upgrade, or give this project its own: npm install --save-dev node@24`,
    );
  }
  const version = installedVersion(root, "wrangler");
  if (version && isOlder(version, MIN_WRANGLER)) {
    problems.push(
      `Perdure needs wrangler ${MIN_WRANGLER} or later, and this project has ${version}. Upgrade: npm install --save-dev wrangler@latest`,
    );
  }
  return problems;
}

/** Wrangler's API does not make the checks that its command does, so they are made here. */
export function loadWrangler(root: string): typeof Wrangler {
  const problems = outdatedTools(root);
  if (problems.length > 0) throw new Error(problems.join("\n"));
  for (const from of [path.join(root, "package.json"), import.meta.url]) {
    try {
      return createRequire(from)("wrangler");
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
    }
  }
  throw new Error("This needs wrangler. Install it with: npm install --save-dev wrangler");
}

export type LocalWorker = Awaited<ReturnType<typeof Wrangler.unstable_startWorker>>;

/** Wrangler's errors have their substance in their causes, and quote workerd's as lines of JSON. */
export function describeWranglerError(error: unknown): string {
  const { message = String(error), reason, cause } = (error ?? {}) as Partial<Error> & { reason?: string };
  if (cause) return describeWranglerError(cause);
  const quoted = /"message":("service [^"]*?: Uncaught (?:[^"\\]|\\.)*")/.exec(message)?.[1];
  return quoted ? JSON.parse(quoted).replace(/^.*?Uncaught /, "") : (reason ?? message);
}

/** Rejects if the Worker does not build or load, which wrangler would wait out in the hope of a fix. */
export function failureOf(worker: LocalWorker): Promise<never> {
  const failure = new Promise<never>((_, reject) => {
    const fail = (error: unknown): void =>
      reject(new Error(`The Worker did not start: ${describeWranglerError(error)}`));
    worker.raw.on("error", fail).on("buildFailed", fail);
  });
  failure.catch(() => {});
  return failure;
}
