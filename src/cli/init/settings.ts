// What a wrangler configuration lacks for Perdure.
import path from "node:path";
import { DEFAULT_OUTFILE } from "../../compiler/build.ts";
import type { Change } from "./json-edit.ts";

export interface Settings {
  name?: string;
  main?: string;
  compatibility_date?: string;
  compatibility_flags?: string[];
  build?: { command?: string; cwd?: string; watch_dir?: string | string[] };
  durable_objects?: { bindings?: { name: string }[] };
  migrations?: { tag: string; new_sqlite_classes?: string[] }[];
  exports?: Record<string, { type?: string }>;
  d1_databases?: { binding: string }[];
  triggers?: { crons?: string[] };
  env?: Record<string, Settings>;
  pages_build_output_dir?: string;
}

export interface App {
  name: string;
  entry: string;
  /** What `wrangler dev` should watch. */
  sources: string[];
  usesVite: boolean;
  /** Whether the app's `scheduled` handler is Perdure's. Any other would take the sweep's trigger for its own. */
  sweeps: boolean;
}

export const MIN_COMPATIBILITY_DATE = "2026-10-01";
export const SWEEP_CRON = "*/15 * * * *";
const CLASS_NAME = "WorkflowRunObject";
const BUILD_COMMAND = /\bperdure build\b(?: +(?:"([^"]+)"|'([^']+)'|([^\s&;|-][^\s&;|]*)))?/;

const LISTS = ["compatibility_flags", "migrations", "d1_databases", "durable_objects.bindings", "triggers.crons"];

export function checkSettings(settings: Settings, file: string): void {
  if (settings.pages_build_output_dir) {
    throw new Error("This is a Pages project, which cannot hold a Durable Object. Run perdure init in a Worker.");
  }
  for (const section of [settings, ...Object.values(settings.env ?? {})]) {
    if (!/^\d{4}-\d\d-\d\d$/.test(section.compatibility_date ?? MIN_COMPATIBILITY_DATE)) {
      throw new Error(
        `In ${file}, write "compatibility_date" like "${MIN_COMPATIBILITY_DATE}" and run perdure init again.`,
      );
    }
    const name = LISTS.find((list) => !Array.isArray(valueAt(section, list.split(".")) ?? []));
    if (name) throw new Error(`In ${file}, "${name}" must be a list. Correct it and run perdure init again.`);
  }
}

export function valueAt(settings: object, keys: string[]): unknown {
  return keys.reduce<unknown>((table, key) => (table as Record<string, unknown> | undefined)?.[key], settings);
}

/** The source file behind `main`, which is the build's output once Perdure is set up. */
export function entryOf({ main, build }: Settings): string | undefined {
  if (main && !isOutput(main)) return path.posix.normalize(main.replaceAll("\\", "/"));
  return BUILD_COMMAND.exec(build?.command ?? "")
    ?.slice(1)
    .find(Boolean);
}

export function missingSettings(top: Settings, app: App): Change[] {
  const changes = [
    ...(top.name ? [] : [{ path: ["name"], value: app.name }]),
    ...inherited(top, app),
    ...bindings(top, app.name),
  ];
  for (const [name, own] of Object.entries(top.env ?? {})) {
    // An environment inherits no bindings, and inherits the rest unless it has its own.
    const overrides = inherited({ ...top, ...own }, app).filter(({ path: [key = ""] }) => key in own);
    const all = [...overrides, ...bindings(own, own.name ?? `${app.name}-${name}`)];
    changes.push(...all.map((change) => ({ ...change, path: ["env", name, ...change.path] })));
  }
  return changes;
}

function inherited(settings: Settings, app: App): Change[] {
  const changes = app.usesVite ? [] : buildSettings(settings, app);
  if (app.usesVite && !settings.main) changes.push({ path: ["main"], value: app.entry });
  if ((settings.compatibility_date ?? "") < MIN_COMPATIBILITY_DATE) {
    changes.push({ path: ["compatibility_date"], value: MIN_COMPATIBILITY_DATE });
  }
  if (!settings.compatibility_flags?.includes("nodejs_compat")) {
    changes.push({ path: ["compatibility_flags"], value: "nodejs_compat", append: true });
  }
  if (app.sweeps && !settings.triggers?.crons?.includes(SWEEP_CRON)) {
    changes.push({ path: ["triggers", "crons"], value: SWEEP_CRON, append: true });
  }
  return [...changes, ...classDeclaration(settings)];
}

function buildSettings({ main, build = {} }: Settings, app: App): Change[] {
  const changes: Change[] = main && isOutput(main) ? [] : [{ path: ["main"], value: DEFAULT_OUTFILE }];
  // Whoever has already pointed `main` at the output runs the build in a way of their own.
  if (build.command && (changes.length === 0 || BUILD_COMMAND.test(build.command))) return changes;
  const backToRoot = build.cwd && path.posix.relative(build.cwd, ".");
  const commands = [
    build.command,
    backToRoot && `cd ${quote(backToRoot)}`,
    `npx --no-install perdure build ${quote(app.entry)}`,
  ];
  changes.push({ path: ["build", "command"], value: commands.filter(Boolean).join(" && ") });
  if (!build.command && !build.watch_dir) changes.push({ path: ["build", "watch_dir"], value: app.sources });
  return changes;
}

/** A Worker declares its object classes in `exports` or in `migrations`, never in both. */
function classDeclaration({ exports, migrations = [] }: Settings): Change[] {
  if (exports && Object.values(exports).some(({ type }) => type === "durable-object")) {
    const value = { type: "durable-object", storage: "sqlite" };
    return CLASS_NAME in exports ? [] : [{ path: ["exports", CLASS_NAME], value }];
  }
  if (migrations.some((migration) => migration.new_sqlite_classes?.includes(CLASS_NAME))) return [];
  let version = migrations.length + 1;
  while (migrations.some(({ tag }) => tag === `v${version}`)) version++;
  return [{ path: ["migrations"], value: { tag: `v${version}`, new_sqlite_classes: [CLASS_NAME] }, append: true }];
}

function bindings(settings: Settings, workerName: string): Change[] {
  const changes: Change[] = [];
  if (!settings.durable_objects?.bindings?.some(({ name }) => name === "WORKFLOW_RUNS")) {
    const value = { name: "WORKFLOW_RUNS", class_name: CLASS_NAME };
    changes.push({ path: ["durable_objects", "bindings"], value, append: true });
  }
  if (!settings.d1_databases?.some(({ binding }) => binding === "WORKFLOW_INDEX")) {
    const value = { binding: "WORKFLOW_INDEX", database_name: `${workerName}-workflows` };
    changes.push({ path: ["d1_databases"], value, append: true });
  }
  return changes;
}

function isOutput(main: string): boolean {
  return path.posix.normalize(main) === DEFAULT_OUTFILE;
}

function quote(file: string): string {
  if (/^[\w./@-]+$/.test(file)) return file;
  if (/["$`%\\]/.test(file)) throw new Error(`The path ${file} cannot be put in a build command. Rename it.`);
  return `"${file}"`;
}
