// `perdure init`. Every part first looks at what is there, which makes it safe to run again.
import path from "node:path";
import { findWranglerConfig } from "../../compiler/wrangler-config.ts";
import { installedVersion, isOlder, outdatedTools } from "../../compiler/wrangler-package.ts";
import { builderOf, dependenciesOf, type Framework, frameworkOf } from "../frameworks.ts";
import { setUpAssets } from "./assets.ts";
import { editConfig } from "./config-edit.ts";
import { otherConfigsOf, readSettings } from "./configurations.ts";
import { Draft } from "./draft.ts";
import { SWEEP_ADVICE, SWEEP_OPTION } from "./entry.ts";
import { setUpFramework } from "./framework.ts";
import { addToken, ignoreLocalFiles } from "./local-files.ts";
import { moveWorkflows, nativeWorkflowsIn, offerToMove } from "./move/move.ts";
import { addDeployScript, updateResolution } from "./project-files.ts";
import { BY_HAND, refusal } from "./refusal.ts";
import { type App, entryOf, MIN_COMPATIBILITY_DATE, missingSettings, type Settings } from "./settings.ts";
import { WRANGLER_CONFIG } from "./templates.ts";
import { setUpVitest } from "./vitest-config.ts";
import { setUpWorker, usesVite } from "./worker.ts";
import { appSteps, checkMayServeWorld, serveWorld } from "./world.ts";

/** Frameworks that build a server of their own, for which there is no adapter. */
const UNKNOWN_FRAMEWORK =
  /^(@remix-run\/dev|@solidjs\/start|@builder\.io\/qwik-city|@qwik\.dev\/router|@angular\/ssr|@analogjs\/platform|gatsby|waku|vike|nitro|nitropack)$/;
const MIN_VITE = "8.0.0";
const MIN_VITE_PLUGIN = "1.62.4";

/** The workflows in the project that `moveWorkflows` would try to move. */
export function nativeWorkflowsOf(root: string): string[] {
  const found = findWranglerConfig(root);
  return found ? nativeWorkflowsIn(new Draft(root), [path.basename(found)]) : [];
}

/** Sets up the project in a folder, and gives the report for its user. */
export function setUp(root: string, options: { moveWorkflows?: boolean; world?: boolean } = {}): string {
  const draft = new Draft(root);
  const found = findWranglerConfig(root);
  if (options.world) checkMayServeWorld(root, found !== undefined);
  if (!found) checkMayCreateWorker(draft);
  const configFile = path.basename(found ?? "wrangler.jsonc");
  draft.create(configFile, WRANGLER_CONFIG);
  const settings = readSettings(draft, configFile);

  const framework = builderOf(root, settings);
  if (!framework && !entryOf(settings)) checkMayChooseEntry(draft, settings);
  const code = framework ? setUpFramework(draft, framework, settings) : setUpWorker(draft, settings, options);
  if (options.world) serveWorld(draft, code);
  setUpVitest(draft, code.entry);
  const configFiles = [configFile, ...(framework ? [] : otherConfigsOf(draft, code.entry))];
  if (options.moveWorkflows) {
    const bindsClasses = !code.isBuilt && (framework?.runsInWorkerd ?? !framework);
    moveWorkflows(draft, configFiles, bindsClasses ? code.entry : undefined);
    code.sweeps ||= draft.read(code.entry)?.includes(SWEEP_OPTION) === true;
  } else {
    offerToMove(draft, configFiles);
  }
  const configurations = configFiles.map((file) => readSettings(draft, file));
  for (const file of configFiles) {
    const config = file === configFile ? undefined : file;
    configure(draft, file, { ...code, config, configurations, isNamedByFramework: framework !== undefined });
  }
  updateResolution(draft);
  addDeployScript(draft);
  addToken(draft, framework?.tool === "next");
  ignoreLocalFiles(draft);
  const isVite = framework?.runsInWorkerd ?? usesVite(draft);
  const upgrades = [...outdatedTools(root), ...(isVite ? outdatedVite(root) : [])];

  const written = draft.save();
  const summary = written.length > 0 ? written.join("\n") : "No file needed a change.";
  const notes = new Set(draft.notes.filter((note) => note !== SWEEP_ADVICE || !code.sweeps));
  const steps = [nextSteps(framework, isVite, code.hasExample), ...(options.world ? [appSteps(isVite)] : [])];
  return [summary, ...notes, ...steps, ...upgrades].join("\n\n");
}

/** A new Worker beside a framework's app would run none of that app's workflows. */
function checkMayCreateWorker(draft: Draft): void {
  if (draft.has("cloudflare.config.ts")) {
    throw refusal("This Worker is configured in cloudflare.config.ts, which perdure init cannot edit.", BY_HAND);
  }
  const framework = frameworkOf(draft.root);
  if (framework) {
    const adapter = framework.adapter ? ` with ${framework.adapter},` : "";
    throw refusal(
      `This ${framework.name} app has no wrangler configuration.`,
      `Set it up for Cloudflare Workers first,${adapter} so that it has a wrangler.jsonc. Then run perdure init again.`,
    );
  }
}

/** With no `main`, it may be a framework that supplies one as it builds, in place of the one that would be set here. */
function checkMayChooseEntry(draft: Draft, { assets }: Settings): void {
  const unknown = Object.keys(dependenciesOf(draft.root)).find((name) => UNKNOWN_FRAMEWORK.test(name));
  if (unknown) throw refusal(`This app is built by ${unknown}, which perdure init does not know.`, BY_HAND);
  const framework = frameworkOf(draft.root);
  if (framework && !assets) {
    throw refusal(
      `This ${framework.name} app is not built as a Worker.`,
      `Set it up for Cloudflare Workers first, with ${framework.adapter}. Then run perdure init again.`,
    );
  }
}

/** Cloudflare's plugin brings a runtime of its own, which must know the compatibility date too. */
function outdatedVite(root: string): string[] {
  return Object.entries({ vite: MIN_VITE, "@cloudflare/vite-plugin": MIN_VITE_PLUGIN }).flatMap(([name, least]) => {
    const version = installedVersion(root, name);
    if (!version || !isOlder(version, least)) return [];
    return `Perdure needs ${name} ${least} or later, and this project has ${version}. Upgrade: npm install --save-dev ${name}@latest`;
  });
}

function configure(draft: Draft, file: string, given: Omit<App, "name">): void {
  const settings = readSettings(draft, file);
  const app = { ...given, name: settings.name || workerName(draft.root) };
  const changes = [...missingSettings(settings, app, draft.notes), ...setUpAssets(draft, settings, app)];
  draft.write(file, editConfig(draft.read(file) ?? "", file, changes));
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

function nextSteps(framework: Framework | undefined, isVite: boolean, hasExample: boolean): string {
  const plain = isVite ? { dev: "vite dev", port: 5173 } : { dev: "wrangler dev", port: 8787 };
  const { dev, port }: Partial<Framework> = framework ?? plain;
  const origin = `http://localhost:${port}`;
  const start = `npx perdure start hello '"world"' --wait${isVite && !framework ? ` --url ${origin}` : ""}`;
  const steps = [
    [framework ? "Serve the app" : "Serve the Worker", `npx ${dev}`],
    ...(hasExample ? [["Start a run", start]] : []),
    ["See your runs", `${origin}/_workflow (the token is in .dev.vars)`],
    ["Deploy", "npx perdure deploy && npx wrangler secret put WORKFLOW_API_TOKEN"],
  ];
  return steps.map(([what, how]) => `${`${what}:`.padEnd(18)}${how}`).join("\n");
}
