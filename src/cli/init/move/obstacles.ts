// Why a workflow must stay on Cloudflare's engine, and what one that moves goes without.
import type { Draft } from "../draft.ts";
import { isSamePath } from "../settings.ts";
import type { SourceEdit } from "../source-edit.ts";
import type { ClassInEntry } from "./classes.ts";
import { cronGainedByApp, schedulesIn, sharedCrons } from "./crons.ts";
import { type NativeWorkflow, type Section, type Survey, settingsOf, topOf } from "./survey.ts";
import { findBareObject, findEarlyRead } from "./unreached.ts";

export const WRAPPER = "withBoundWorkflows";

export interface Project extends Survey {
  draft: Draft;
  entry: SourceEdit;
}

const AGAIN = "and run perdure init --move-workflows again";

export function hasOwnEntry(section: Section, sections: Section[]): boolean {
  const { main } = section.settings;
  return Boolean(main) && !isSamePath(main, topOf(sections, section).settings.main);
}

function inConfiguration({ className, bindings, declarations }: NativeWorkflow, project: Project): string | undefined {
  const jurisdiction = declarations.map((each) => settingsOf(each).jurisdiction).find(Boolean);
  if (jurisdiction) {
    return `its data must stay in the jurisdiction "${jurisdiction}". Set WORKFLOW_JURISDICTION in its place, ${AGAIN}.`;
  }
  const isTarget = declarations.some(({ name, section }) =>
    section.settings.triggers?.events?.some(({ targets }) => targets?.some((each) => each.workflow_name === name)),
  );
  if (isTarget) return "triggers.events starts it, and those events reach only Cloudflare's engine.";
  const apart = declarations.map(({ section }) => section).find((section) => hasOwnEntry(section, project.sections));
  if (apart) return `the environment ${apart.label} has a "main" of its own. Make the move by hand, in both entries.`;
  const isMixed =
    declarations.some((each) => each.className !== className) ||
    new Set(declarations.map(({ section }) => section)).size < declarations.length ||
    project.foreign.some(({ binding }) => bindings.includes(binding));
  if (isMixed)
    return `its binding stands for different workflows in different environments. Give each its own, ${AGAIN}.`;
  return undefined;
}

/** The wrapper keeps a workflow's triggers from the app's own handler, but for those that it is told are shared. */
function inSchedules(workflow: NativeWorkflow, { sections, entry }: Project): string | undefined {
  if (schedulesIn([workflow]).length === 0) return undefined;
  const gained = cronGainedByApp(sections, workflow);
  if (gained) {
    return `its schedule "${gained}" is a trigger of the Worker's own in some environments, and not in others. Make the two differ, ${AGAIN}.`;
  }
  const { code } = entry.source;
  if (code.includes(`${WRAPPER}(`)) {
    const unlisted = sharedCrons(sections, [workflow]).find((cron) => !code.includes(JSON.stringify(cron)));
    return (
      unlisted &&
      `its schedule "${unlisted}" is a trigger already. List it in the sharedCrons of ${WRAPPER}(), ${AGAIN}.`
    );
  }
  return undefined;
}

/** Schedules and `ctx.exports` both depend on the wrapper. */
function inHandlers(workflow: NativeWorkflow, { entry, draft, sections }: Project): string | undefined {
  const { code, origin } = entry.source;
  const isExported = workflow.declarations.some((each) => each.isExported);
  const isWrappable = code.includes(`${WRAPPER}(`) || entry.canWrapDefaultExport || !entry.hasDefaultExport;
  if (!isWrappable && (isExported || schedulesIn([workflow]).length > 0)) {
    return `the default export of ${origin.file} cannot be wrapped. Write it as \`export default worker;\`, ${AGAIN}.`;
  }
  const objects = sections.flatMap(({ settings: { exports = {}, migrations = [], durable_objects } }) => [
    ...Object.keys(exports),
    ...migrations.flatMap((migration) => migration.new_sqlite_classes ?? []),
    ...(durable_objects?.bindings ?? []).flatMap((binding) => binding.class_name ?? []),
  ]);
  const bare = isExported && findBareObject(draft, origin.file, [...new Set(objects)]);
  if (!bare) return undefined;
  return `Perdure cannot reach the ctx.exports of ${bare}. Have that class extend DurableObject, ${AGAIN}.`;
}

export function obstacleTo(
  workflow: NativeWorkflow,
  found: ClassInEntry | undefined,
  project: Project,
): string | undefined {
  const { file } = project.entry.source.origin;
  const obstacle =
    inConfiguration(workflow, project) ?? inSchedules(workflow, project) ?? inHandlers(workflow, project);
  if (obstacle) return obstacle;
  if (!found) return `its class cannot be found from ${file}. Export ${workflow.className} there by name, ${AGAIN}.`;
  const read = findEarlyRead(project.draft, { entry: file, boundAt: found.after.end }, workflow.bindings);
  return read && `${read} as it loads, which is before Perdure can bind it. Do that inside a function, ${AGAIN}.`;
}

/** Each is both printed and written above the call. */
export function lossesOf({ declarations }: NativeWorkflow, name: string): string[] {
  const losses = declarations
    .map(settingsOf)
    .flatMap(({ concurrency, limits }) => [
      concurrency?.limit !== undefined &&
        `Perdure does not enforce concurrency.limit (${concurrency.limit}): any number of new ${name} instances run at once. ` +
          `Its own option, concurrency: ${concurrency.limit}, also counts those that sleep or wait. Add that, or limit the steps that need it.`,
      limits?.steps !== undefined &&
        `Perdure does not enforce limits.steps (${limits.steps}): a new ${name} instance may take 200,000 steps.`,
    ]);
  return [...new Set(losses.filter((loss) => loss !== false))];
}
