// `perdure init`. Every part first looks at what is there, which makes it safe to run again.
import path from "node:path";
import { findWranglerConfig, parseWranglerConfig } from "../../compiler/wrangler-config.ts";
import { Draft } from "./draft.ts";
import { instructionsFor, isWired, wireEntry } from "./entry.ts";
import { applyChange } from "./json-edit.ts";
import { addToken, ignoreLocalFiles } from "./local-files.ts";
import {
  type App,
  checkSettings,
  entryOf,
  MIN_COMPATIBILITY_DATE,
  missingSettings,
  type Settings,
} from "./settings.ts";
import { ENTRY, firstWorkflow, MODULE_TYPES, TSCONFIG, WRANGLER_CONFIG } from "./templates.ts";
import { describeAsToml } from "./toml.ts";
import { setUpVite, setUpVitest } from "./vite-config.ts";

const DEFAULT_ENTRY = "src/index.ts";
const WRANGLER_MIN_NODE = 22;

/** Sets up the project in a folder, and gives the report for its user. */
export function setUp(root: string): string {
  const draft = new Draft(root);
  const configFile = path.basename(findWranglerConfig(root) ?? "wrangler.jsonc");
  draft.create(configFile, WRANGLER_CONFIG);
  const settings = parseWranglerConfig<Settings>(draft.read(configFile) ?? "", configFile);
  checkSettings(settings, configFile);

  const entry = entryOf(settings) ?? DEFAULT_ENTRY;
  const usesVite = setUpVite(draft);
  setUpVitest(draft, entry);
  // Under Vite, `main` may name a framework's module instead of a file.
  const isVirtual = usesVite && settings.main !== undefined && !draft.has(entry);
  const hasExample = addCode(draft, entry, isVirtual || isGenerated(settings, entry));
  configure(draft, configFile, settings, {
    name: settings.name || workerName(root),
    entry,
    sources: sourcesOf(draft, entry),
    usesVite,
    sweeps: draft.read(entry)?.includes("workflowSchedules(") === true,
  });
  addToken(draft);
  ignoreLocalFiles(draft);
  if (Number.parseInt(process.versions.node, 10) < WRANGLER_MIN_NODE) {
    draft.notes.push(
      `Wrangler needs Node ${WRANGLER_MIN_NODE} or later, and this is ${process.version}. Upgrade, or give this project its own: npm install --save-dev node@24`,
    );
  }

  const written = draft.save();
  const summary = written.length > 0 ? written.join("\n") : "No file needed a change.";
  return [summary, ...draft.notes, nextSteps(usesVite, hasExample)].join("\n\n");
}

/** Gives whether the app now has the example workflow. */
function addCode(draft: Draft, entry: string, isOutOfReach: boolean): boolean {
  const folder = isOutOfReach ? "src" : path.posix.dirname(entry);
  const isTypeScript = isOutOfReach ? draft.has("tsconfig.json") : /\.[cm]?tsx?$/.test(entry);
  const example = path.posix.join(folder, `workflows/hello.${isTypeScript ? "ts" : "js"}`);
  draft.create(path.posix.join(folder, "perdure-env.d.ts"), MODULE_TYPES);
  const code = draft.read(entry);
  if (code !== undefined && isWired(code)) return draft.has(example);

  draft.create(example, firstWorkflow(isTypeScript));
  if (isOutOfReach) {
    draft.notes.push(
      `Add these lines to the source that ${entry} is built from:\n\n${instructionsFor("./workflows/hello")}`,
    );
  } else if (code === undefined) {
    draft.write(entry, ENTRY);
    if (entry === DEFAULT_ENTRY) draft.create("tsconfig.json", TSCONFIG);
  } else {
    // Node's style of resolution, which some tsconfig files choose, needs the extension. Bundlers take it too.
    wireEntry(draft, entry, `./workflows/hello${/from ["']\.[^"']*\.js["']/.test(code) ? ".js" : ""}`);
  }
  return true;
}

/** An entry outside the folders that the app's own build watches is that build's output. */
function isGenerated({ build }: Settings, entry: string): boolean {
  if (!build?.command || /^npx \S+ perdure build|^(npx )?perdure build/.test(build.command)) return false;
  const watched = [build.watch_dir ?? "src"].flat();
  return watched.every((folder) => path.posix.relative(folder, entry).startsWith(".."));
}

/** Never the root itself: the build writes there, and would trigger itself. */
function sourcesOf(draft: Draft, entry: string): string[] {
  const [top = entry] = /^(\.\.\/)*[^/]+/.exec(entry) ?? [];
  const hasFolder = (folder: string): boolean => draft.has(folder) || (folder === "workflows" && top === entry);
  return [...new Set([top, ...["src", "workflows"].filter(hasFolder)])];
}

function configure(draft: Draft, file: string, settings: Settings, app: App): void {
  const changes = missingSettings(settings, app);
  if (changes.length === 0) return;
  if (file.endsWith(".toml")) {
    draft.notes.push(
      `Add this to ${file}. Keys above the first [table] go at the top of the file, and replace any with the same name.\n\n${describeAsToml(settings, changes)}`,
    );
    return;
  }
  draft.write(file, changes.reduce(applyChange, draft.read(file) ?? ""));
  const date = settings.compatibility_date;
  if (date && date < MIN_COMPATIBILITY_DATE) {
    draft.notes.push(
      `compatibility_date went from ${date} to ${MIN_COMPATIBILITY_DATE}, the earliest that Perdure runs on. This turns on other changes to the runtime too, so test your Worker before you deploy.`,
    );
  }
}

function workerName(root: string): string {
  const words = path
    .basename(root)
    .toLowerCase()
    .match(/[a-z0-9]+/g);
  return words?.join("-").slice(0, 40).replace(/-$/, "") ?? "workflows";
}

function nextSteps(usesVite: boolean, hasExample: boolean): string {
  const origin = `http://localhost:${usesVite ? 5173 : 8787}`;
  const steps = [
    ["Serve the Worker", usesVite ? "npx vite dev" : "npx wrangler dev"],
    ...(hasExample
      ? [["Start a run", `npx perdure start hello '"world"' --wait${usesVite ? ` --url ${origin}` : ""}`]]
      : []),
    ["See your runs", `${origin}/_workflow (the token is in .dev.vars)`],
    [
      "Deploy",
      `${usesVite ? "npx vite build && " : ""}npx wrangler deploy && npx wrangler secret put WORKFLOW_API_TOKEN`,
    ],
  ];
  return steps.map(([what, how]) => `${`${what}:`.padEnd(18)}${how}`).join("\n");
}
