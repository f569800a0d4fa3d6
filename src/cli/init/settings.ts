// What a wrangler configuration lacks for Perdure.
import path from "node:path";
import { DEFAULT_OUTFILE } from "../../compiler/build.ts";
import { WATCH_FOLDER } from "../../compiler/watch-links.ts";
import { checkBindingNames } from "./binding-names.ts";
import { afterOwnBuild, quote } from "./build-command.ts";
import { type Change, under, valueAt } from "./change.ts";
import { refusal } from "./refusal.ts";

interface Assets {
  binding?: string;
  base_path?: string;
  not_found_handling?: string;
  run_worker_first?: boolean | string[];
}

/** What a `workflows` binding and a workflow in `exports` can both say. */
export interface WorkflowSettings {
  name: string;
  schedules?: string | string[];
  default_retention?: { success_retention?: number | string; error_retention?: number | string };
  concurrency?: { limit?: number };
  limits?: { steps?: number };
  jurisdiction?: string;
}

export interface Settings {
  name?: string;
  main?: string;
  compatibility_date?: string;
  compatibility_flags?: string[];
  build?: { command?: string; cwd?: string; watch_dir?: string | string[] };
  durable_objects?: { bindings?: { name: string; class_name?: string }[] };
  migrations?: { tag: string; new_sqlite_classes?: string[] }[];
  exports?: Record<string, { type?: string }>;
  d1_databases?: { binding: string; database_name?: string; database_id?: string }[];
  assets?: Assets;
  previews?: Settings;
  triggers?: { crons?: string[]; events?: { targets?: { workflow_name?: string }[] }[] };
  workflows?: (WorkflowSettings & { binding: string; class_name: string; script_name?: string })[];
  env?: Record<string, Settings>;
  pages_build_output_dir?: string;
}

/** The app's code, once it has been set up. */
export interface Code {
  entry: string;
  /** What `main` must be, unless that is up to a framework. */
  main?: string;
  /** What `wrangler dev` should watch, if it is `perdure build` that builds the app. */
  sources?: string[];
  /** Whether a Cron Trigger for the sweep would fire no handler of the app's own. */
  sweeps: boolean;
  hasExample: boolean;
  /** Whether there was no Worker before. */
  isNew?: boolean;
  /** Whether the entry is a build's output, which must not be edited. */
  isBuilt?: boolean;
}

export interface App extends Code {
  name: string;
  /** The configuration's file, if it is not the one that a build finds by itself. */
  config?: string;
  /** All that run the entry, as they were before any got Perdure's settings. */
  configurations: Settings[];
  /** A framework makes up a name where there is none, and another would deploy a second Worker. */
  isNamedByFramework: boolean;
}

export const MIN_COMPATIBILITY_DATE = "2026-10-01";
export const SWEEP_CRON = "*/15 * * * *";
const CLASS_NAME = "WorkflowRunObject";
const BUILD_COMMAND = /\bperdure build\b(?: +(?:"([^"]+)"|'([^']+)'|([^\s&;|-][^\s&;|]*)))?/;

const LISTS = [
  "compatibility_flags",
  "migrations",
  "d1_databases",
  "durable_objects.bindings",
  "triggers.crons",
  "workflows",
  "previews.workflows",
  "previews.d1_databases",
  "previews.durable_objects.bindings",
];

export function checkSettings(settings: Settings, file: string): void {
  if (settings.pages_build_output_dir) {
    throw new Error("This is a Pages project, which cannot hold a Durable Object. Run perdure init in a Worker.");
  }
  if (settings.main?.endsWith(".py")) {
    throw refusal(
      "This is a Python Worker, and Perdure's engine runs in a JavaScript one.",
      "Run perdure init in an empty folder, and bind this Worker's workflows there, as docs/python.md in the package shows.",
    );
  }
  checkBindingNames(settings, "", file);
  for (const [name, section] of Object.entries(settings.env ?? {})) checkBindingNames(section, `env.${name}.`, file);
  for (const section of [settings, ...Object.values(settings.env ?? {})]) {
    if (!/^\d{4}-\d\d-\d\d$/.test(section.compatibility_date ?? MIN_COMPATIBILITY_DATE)) {
      throw new Error(
        `In ${file}, write "compatibility_date" like "${MIN_COMPATIBILITY_DATE}" and run perdure init again.`,
      );
    }
    const name = LISTS.find((list) => !Array.isArray(valueAt(section, list.split(".")) ?? []));
    if (name) throw new Error(`In ${file}, "${name}" must be a list. Correct it and run perdure init again.`);
    if (section.compatibility_flags?.includes("no_nodejs_compat")) {
      throw new Error(
        `Perdure needs nodejs_compat. Remove "no_nodejs_compat" from ${file} and run perdure init again.`,
      );
    }
    if (section.workflows?.some((each) => !(each?.binding && each.name && each.class_name))) {
      throw new Error(`In ${file}, each of "workflows" needs "binding", "name" and "class_name". Add what is missing.`);
    }
  }
}

/** The source file behind `main`, which is the build's output once Perdure is set up. */
export function entryOf({ main, build }: Settings): string | undefined {
  if (main && !isOutput(main)) return path.posix.normalize(main.replaceAll("\\", "/"));
  return BUILD_COMMAND.exec(build?.command ?? "")
    ?.slice(1)
    .find(Boolean);
}

/** Adds to `notes` whatever the user must know of the changes. */
export function missingSettings(top: Settings, app: App, notes: string[]): Change[] {
  const changes = [
    ...(top.name || app.isNamedByFramework ? [] : [{ path: ["name"], value: app.name }]),
    ...inherited(top, app),
    ...bindings(top, { database_name: `${app.name}-workflows` }),
    ...previewBindings(top, app.name, notes),
  ];
  for (const [name, own] of Object.entries(top.env ?? {})) {
    const sharesEntry = !own.main || [top.main, app.entry, app.main].some((main) => isSamePath(own.main, main));
    if (!sharesEntry && app.sources) {
      notes.push(
        `The environment ${name} has its own entry, ${own.main}, which was left as it is. Add Perdure to it as docs/install.md in the package shows.`,
      );
    }
    // An environment inherits no bindings, and inherits the rest unless it has its own.
    const overrides = inherited({ ...top, ...own }, sharesEntry ? app : { ...app, main: undefined }).filter(
      ({ path: [key = ""] }) => key in own,
    );
    const workerName = own.name ?? `${app.name}-${name}`;
    const all = [
      ...overrides,
      ...bindings(own, { database_name: `${workerName}-workflows` }),
      ...(own.previews ? previewBindings(own, workerName, notes) : []),
    ];
    changes.push(...under(["env", name], all));
  }
  return changes;
}

export const isSamePath = (one = "", other = ""): boolean => path.posix.normalize(one) === path.posix.normalize(other);

const isIndex = ({ binding }: { binding: string }): boolean => binding === "WORKFLOW_INDEX";

/** A preview inherits no bindings. It has objects of its own, and so can share the index and stay apart in it. */
function previewBindings(settings: Settings, workerName: string, notes: string[]): Change[] {
  const { database_name = `${workerName}-workflows`, database_id } = settings.d1_databases?.find(isIndex) ?? {};
  const changes = bindings(settings.previews ?? {}, { database_name, ...(database_id && { database_id }) });
  if (changes.length > 0 && !settings.previews && settings.main) {
    notes.push(`"previews" now has Perdure's bindings. If you use wrangler preview, your own go there too.`);
  }
  // A preview binds a database only by its id, which the first deploy writes into the Worker's own binding.
  const databases = settings.previews?.d1_databases ?? [];
  const own = databases.find(isIndex);
  const lacksId = !own || (!own.database_id && own.database_name === database_name);
  if (lacksId && !database_id) {
    notes.push(
      `wrangler preview needs the database_id of ${database_name}. Once the first deploy has added it to WORKFLOW_INDEX, run perdure init again. If it has not, \`npx wrangler d1 info ${database_name}\` shows it.`,
    );
  } else if (lacksId && own) {
    changes.push({ path: ["d1_databases", databases.indexOf(own), "database_id"], value: database_id });
  }
  return under(["previews"], changes);
}

function inherited(settings: Settings, app: App): Change[] {
  const changes = app.sources ? buildSettings(settings, app, app.sources) : [];
  const isMain = app.main === undefined || isSamePath(settings.main, app.main);
  if (!isMain) changes.unshift({ path: ["main"], value: app.main });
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

function buildSettings({ main, build = {} }: Settings, { entry, config }: App, sources: string[]): Change[] {
  const watched = [build.watch_dir ?? "src"].flat();
  const wanted = build.command || build.watch_dir ? [...new Set([...watched, "workflows", WATCH_FOLDER])] : sources;
  const watching = wanted.length > watched.length ? [{ path: ["build", "watch_dir"], value: wanted }] : [];
  if (BUILD_COMMAND.test(build.command ?? "")) return watching;
  // Whoever has already pointed `main` at the output runs the build in a way of their own.
  if (build.command && main && isOutput(main)) return [];
  const ours = `npx --no-install perdure build ${quote(entry)}${config ? ` --config ${quote(config)}` : ""}`;
  return [{ path: ["build", "command"], value: afterOwnBuild(build, ours) }, ...watching];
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

function bindings(settings: Settings, database: object): Change[] {
  const changes: Change[] = [];
  if (!settings.durable_objects?.bindings?.some(({ name }) => name === "WORKFLOW_RUNS")) {
    const value = { name: "WORKFLOW_RUNS", class_name: CLASS_NAME };
    changes.push({ path: ["durable_objects", "bindings"], value, append: true });
  }
  if (!settings.d1_databases?.some(isIndex)) {
    const value = { binding: "WORKFLOW_INDEX", ...database };
    changes.push({ path: ["d1_databases"], value, append: true });
  }
  return changes;
}

function isOutput(main: string): boolean {
  return path.posix.normalize(main) === DEFAULT_OUTFILE;
}
