// Sets up the code of an app that a framework builds.
import path from "node:path";
import { DEFAULT_OUTFILE } from "../../compiler/build.ts";
import { isClass } from "../../compiler/syntax.ts";
import { installedVersion, isOlder } from "../../compiler/wrangler-package.ts";
import type { Framework } from "../frameworks.ts";
import type { Draft } from "./draft.ts";
import { EXPORT, isWired } from "./entry.ts";
import { addFrameworkPlugin, configFilesOf } from "./framework-config.ts";
import { BY_HAND, isGenerated, namesModule, refusal } from "./refusal.ts";
import type { Code, Settings } from "./settings.ts";
import { SourceEdit } from "./source-edit.ts";
import { firstWorkflow, MODULE_TYPES, WORKFLOWS_ENTRY, wrapperEntry } from "./templates.ts";

const OPEN_NEXT_WORKER = ".open-next/worker.js";

function checkSupport(draft: Draft, { name, dependency, least, tool }: Framework, { main }: Settings): void {
  const version = installedVersion(draft.root, dependency);
  if (version && isOlder(version, least)) {
    throw refusal(
      `Perdure needs ${name} ${least} or later, and this is ${version}.`,
      "Upgrade it, and run perdure init again.",
    );
  }
  const texts = [main, ...configFilesOf(draft, "nuxt").map((file) => draft.read(file))];
  if (tool === "nuxt" && !/cloudflare[-_](module|durable)|\.output\/server/.test(texts.join())) {
    throw refusal(
      "This Nuxt app is not built as a Worker.",
      'Set nitro: { preset: "cloudflare_module" } in nuxt.config.ts, and run perdure init again.',
    );
  }
}

/** Vite builds `main`, so the app's own entry is wrapped. If it has none, it gets one that wraps the framework's. */
function wireViteEntry(draft: Draft, main: string | undefined, ownEntry: string): { entry: string; main?: string } {
  if (main && namesModule(draft, main)) {
    draft.create(ownEntry, wrapperEntry(main));
    return { entry: ownEntry, main: ownEntry };
  }
  const code = main && !isGenerated(draft, main) ? draft.read(main) : undefined;
  if (!main || code === undefined)
    throw refusal(`The Worker's entry, ${main ?? '"main"'}, is missing or is a build's output.`, BY_HAND);
  if (isWired(code)) return { entry: main };
  const edit = new SourceEdit(code, main);
  if (isClass(edit.resolve(edit.defaultExport)) || !edit.wrapDefaultExport("withWorkflows")) {
    throw refusal(`perdure init cannot wrap the default export of ${main}.`, BY_HAND);
  }
  edit.addBelowImports([`import { withWorkflows } from "perdure/worker";`, "", EXPORT]);
  draft.write(main, edit.text.toString());
  return { entry: main };
}

export function setUpFramework(draft: Draft, framework: Framework, settings: Settings): Code {
  checkSupport(draft, framework, settings);
  const given = settings.main ?? framework.main;
  const main = given && (namesModule(draft, given) ? given : path.posix.normalize(given.replaceAll("\\", "/")));
  const isCustom =
    framework.tool === "next" && main !== undefined && ![OPEN_NEXT_WORKER, DEFAULT_OUTFILE].includes(main);
  addFrameworkPlugin(draft, framework, isCustom ? `{ worker: ${JSON.stringify(main)} }` : undefined);

  const isTypeScript =
    !draft.has("perdure.worker.js") &&
    ["tsconfig.json", "perdure.worker.ts", ...["vite", "next", "nuxt"].map((tool) => `${tool}.config.ts`)].some(
      (file) => draft.has(file),
    );
  const extension = isTypeScript ? "ts" : "js";
  const ownEntry = `perdure.worker.${extension}`;
  const folder = framework.folders.find((each) => draft.has(each)) ?? (framework.tool === "nuxt" ? "server" : ".");
  const types = path.posix.join(folder.replace(/\/.*/, ""), "perdure-env.d.ts");
  const example = path.posix.join(folder, `workflows/hello.${extension}`);
  // Whoever has deleted the example does not want it back.
  if (!draft.has(types)) draft.create(example, firstWorkflow(isTypeScript));
  draft.create(types, MODULE_TYPES);

  // A trigger for the sweep would also fire the app's own handler, and the sweep runs on any trigger.
  const hasSchedule =
    Boolean(settings.triggers?.crons?.length) ||
    (main !== undefined &&
      main !== ownEntry &&
      !isGenerated(draft, main) &&
      /\bscheduled\b/.test(draft.read(main) ?? ""));
  const common = { hasExample: draft.has(example), sweeps: !hasSchedule };
  if (framework.runsInWorkerd) return { ...common, ...wireViteEntry(draft, main, ownEntry) };
  draft.create(ownEntry, WORKFLOWS_ENTRY);
  return { ...common, entry: ownEntry, main: framework.tool === "next" ? DEFAULT_OUTFILE : undefined };
}
