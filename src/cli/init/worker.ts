// Sets up the code of a Worker that no framework builds.
import path from "node:path";
import { DEFAULT_OUTFILE } from "../../compiler/build.ts";
import { WATCH_FOLDER } from "../../compiler/watch-links.ts";
import type { Draft } from "./draft.ts";
import { hasSweep, isWired, wireEntry } from "./entry.ts";
import { addFrameworkPlugin, configFilesOf } from "./framework-config.ts";
import { listBesideEntry, makeModular } from "./project-files.ts";
import { BY_HAND, isGenerated, namesModule, refusal } from "./refusal.ts";
import { type Code, entryOf, type Settings } from "./settings.ts";
import { SourceEdit } from "./source-edit.ts";
import { ENTRY, firstWorkflow, MODULE_TYPES, TSCONFIG, TYPES_FILE, WORLD_ENTRY } from "./templates.ts";

const DEFAULT_ENTRY = "src/index.ts";

export const usesVite = (draft: Draft): boolean =>
  configFilesOf(draft, "vite").some((file) => draft.read(file)?.includes("@cloudflare/vite-plugin"));

/** A Worker that is made to be a World needs no workflow of its own. */
export function setUpWorker(draft: Draft, settings: Settings, { world = false } = {}): Code {
  const entry = entryOf(settings) ?? DEFAULT_ENTRY;
  const code = draft.read(entry);
  const isSetUp = code !== undefined && isWired(code);
  const isBuilt = isGenerated(draft, entry) || isBuiltByApp(settings, entry) || namesModule(draft, entry);
  if (!isSetUp && isBuilt) {
    throw refusal(
      `The Worker's entry, ${entry}, is a package's or a build's output, of a kind that perdure init does not know.`,
      BY_HAND,
    );
  }
  if (code !== undefined && !isSetUp && !entryOf(settings) && !new SourceEdit(code, entry).defaultExport) {
    throw refusal(
      `${entry} has no default export, so it does not look like a Worker.`,
      'Set "main" in wrangler.jsonc to the Worker\'s entry, or to a new file for perdure init to write, and run it again.',
    );
  }
  const isVite = usesVite(draft);
  if (isVite) addFrameworkPlugin(draft, { tool: "vite" });

  const folder = path.posix.dirname(entry);
  const isTypeScript = /\.[cm]?tsx?$/.test(entry);
  const example = path.posix.join(folder, `workflows/hello.${isTypeScript ? "ts" : "js"}`);
  if (!isGenerated(draft, entry)) {
    const types = path.posix.join(folder, TYPES_FILE);
    draft.create(types, MODULE_TYPES);
    listBesideEntry(draft, entry, types);
  }
  if (!isSetUp && !(world && code === undefined)) draft.create(example, firstWorkflow(isTypeScript));
  if (code === undefined) {
    draft.write(entry, world ? WORLD_ENTRY : ENTRY);
    if (entry === DEFAULT_ENTRY) draft.create("tsconfig.json", TSCONFIG);
    makeModular(draft);
  } else if (!isSetUp) {
    // Node's style of resolution, which some tsconfig files choose, needs the extension. Bundlers take it too.
    wireEntry(draft, entry, `./workflows/hello${/from ["']\.[^"']*\.js["']/.test(code) ? ".js" : ""}`);
  }
  return {
    entry,
    main: isVite ? (settings.main ?? entry) : DEFAULT_OUTFILE,
    sources: isVite ? undefined : sourcesOf(entry),
    sweeps: hasSweep(draft.read(entry)),
    hasExample: draft.has(example),
    isNew: code === undefined,
    isBuilt,
  };
}

/** An entry outside the folders that the app's own build watches is that build's output. */
function isBuiltByApp({ build }: Settings, entry: string): boolean {
  if (!build?.command || /^npx \S+ perdure build|^(npx )?perdure build/.test(build.command)) return false;
  const watched = [build.watch_dir ?? "src"].flat();
  return watched.every((folder) => path.posix.relative(folder, entry).startsWith(".."));
}

/** Never the root itself: the build writes there, and would trigger itself. */
function sourcesOf(entry: string): string[] {
  const [top = entry] = /^(\.\.\/)*[^/]+/.exec(entry) ?? [];
  return [...new Set([top, ...(top === entry ? ["src"] : []), "workflows", WATCH_FOLDER])];
}
