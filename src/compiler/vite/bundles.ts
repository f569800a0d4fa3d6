// The workflow bundles of one Vite environment. Vite names no entry, so they are planned as its files come by.
import { existsSync } from "node:fs";
import path from "node:path";
import MagicString from "magic-string";
import type { Environment, Rolldown } from "vite";
import type { Bundle } from "../bundle/emit.ts";
import { lendEverything } from "../bundle/lending.ts";
import { type Plan, Planner, type PlanRequest } from "../bundle/planner.ts";
import { formatDiagnostic } from "../compile-error.ts";
import type { Resolve } from "../graph/mocks.ts";
import { type HostOptions, isInstalled } from "../graph/scan.ts";
import type { SourceFile } from "../graph/source-file.ts";
import { isInWorkflowsFolder, isTestFile, sourceFiles, sourceFolderOf } from "../graph/source-folder.ts";
import { foldersStatement } from "../lines/for-vite.ts";
import { relativePath } from "../origin.ts";
import type { Additions } from "../transform.ts";
import type { Archive } from "../versions/archive.ts";
import { VERSIONS } from "../versions/link.ts";
import { buildVersions, type Versions } from "../versions/versions.ts";
import { hostOptions, resolverOf } from "./host.ts";
import { isRehearsing, OtherPlugins } from "./other-plugins.ts";
import { RewrittenFiles } from "./rewritten-files.ts";
import { entryImport, introspectionImport } from "./test-imports.ts";

export const BUNDLE_PREFIX = "virtual:perdure/workflows/";

type Context = Rolldown.PluginContext;

/** The id does not end like a script's, or plugins would rewrite its code again. */
const preludeFor = (name: string): string =>
  `import ${JSON.stringify(`${BUNDLE_PREFIX}${encodeURIComponent(name)}~`)}; `;

/** An edit that only moves lines changes the map, which stacks go by. */
const stampOf = (bundle: Bundle | undefined): string | undefined => bundle && bundle.code + bundle.map.mappings;

export abstract class Bundles {
  protected readonly environment: Environment;
  protected readonly planner: Planner;
  readonly #rewritten: RewrittenFiles;
  readonly #reported = new Set<string>();
  readonly #folders: string[];

  /** `folders` are searched for workflows, as well as the usual ones. */
  constructor(environment: Environment, folders: string[] = []) {
    this.environment = environment;
    this.#folders = [...folders, ...["src", "app"].map((name) => path.join(environment.config.root, name))];
    this.planner = new Planner(environment.config.root);
    this.#rewritten = new RewrittenFiles(this.planner.files, new OtherPlugins(environment));
  }

  abstract additionsFor(file: string, code: string, context: Context): Promise<Additions>;
  abstract load(name: string, context: Context): Promise<Bundle | undefined>;

  /** The code of one of the modules that serve and run the build's versions. */
  async loadVersions(
    _specifier: string,
    _context: Context,
    _keep: () => Promise<Archive | undefined>,
  ): Promise<string | undefined> {
    return undefined;
  }

  /** The files that the build's versions were made from, if it has any. */
  async versionedSources(): Promise<Set<string> | undefined> {
    return undefined;
  }

  /** After a file has been changed, added or removed. */
  forget(file: string): void {
    this.#rewritten.forget(file);
  }

  /** The ids of the modules that have been served and would now be different. */
  async stale(_context: Context): Promise<string[]> {
    return [];
  }

  /** At the end of a build, throws if it must not be deployed. */
  async checkComplete(_context: Context): Promise<void> {}

  protected async plan(request: Omit<PlanRequest, "host">, context: Context): Promise<Plan> {
    const { environment } = this;
    const folders = [...request.folders, ...this.#folders];
    const host = this.hostOptions(context);
    const plan = await this.planner.plan({ ...request, folders, host, isDevServer: environment.mode === "dev" });
    for (const warning of plan.warnings) this.warn(formatDiagnostic(warning));
    return plan;
  }

  protected hostOptions(context: Context): HostOptions {
    return hostOptions(this.environment, context, (file) => this.read(file, context));
  }

  protected read(file: string, context: Context): Promise<SourceFile> {
    return this.#rewritten.load(file, resolverOf(this.environment, context));
  }

  protected isOutdated(file: string, context: Context): Promise<boolean> {
    return this.#rewritten.isOutdated(file, resolverOf(this.environment, context));
  }

  protected warn(text: string): void {
    if (!this.#reported.has(text)) this.environment.logger.warn(`[perdure] ${text}`);
    this.#reported.add(text);
  }
}

/** One bundle, for all that the environment loads. */
export class AppBundles extends Bundles {
  readonly #entries: string[] = [];
  #plan: Promise<Plan> | undefined;
  #versions: Promise<Versions> | undefined;
  /** What each module was given when it was last compiled, by id. */
  readonly #served = new Map<string, string | undefined>();

  async additionsFor(file: string, code: string, context: Context): Promise<Additions> {
    if (isRehearsing()) {
      // The plan is waiting for this file. It is served again if it turns out to have something to lend.
      this.#served.set(file, undefined);
      return {};
    }
    if (this.#served.has(file) && (await this.isOutdated(file, context))) {
      this.forget(file);
      await this.#replan(context);
    }
    const earlier = this.#entries.length > 0 ? await this.#current(context) : undefined;
    const isUnknown = !earlier?.graph.has(file);
    // In a build, the modules that a new plan would change have been compiled already.
    const mayReplan = this.environment.mode === "dev" || !earlier?.bundle;
    if (isUnknown && mayReplan) await this.#addEntry(file, context);
    else if (isUnknown && this.planner.files.get(file).hasWorkflow) this.#warnOfUnknown(file);
    const { bundle, epilogues } = await this.#current(context);
    this.#served.set(file, epilogues.get(file));
    const isWorker = code.includes("perdure/worker");
    const isEntry = isWorker || (bundle && this.#entries[0] === file);
    const { mode, config } = this.environment;
    const forWorker = mode === "build" ? `import "${VERSIONS}"; ` : foldersStatement(config.root);
    return {
      prelude: isEntry ? preludeFor("app") + (isWorker ? forWorker : "") : undefined,
      epilogue: epilogues.get(file),
    };
  }

  async load(name: string, context: Context): Promise<Bundle | undefined> {
    const { bundle } = await this.#current(context);
    this.#served.set(`\0${BUNDLE_PREFIX}${name}`, stampOf(bundle));
    return bundle;
  }

  override async loadVersions(
    specifier: string,
    context: Context,
    keep: () => Promise<Archive | undefined>,
  ): Promise<string | undefined> {
    const { root, cacheDir } = this.environment.config;
    const build = async (): Promise<Versions> =>
      buildVersions({
        plan: await this.#current(context),
        host: this.hostOptions(context),
        keep: await keep(),
        folder: path.join(cacheDir, "perdure-versions"),
        canResolve: async (id) => (await context.resolve(id, path.join(root, "index.js")).catch(() => null)) !== null,
      });
    this.#versions ??= build();
    const { modules, warnings } = await this.#versions;
    for (const warning of warnings) this.warn(warning);
    return modules.get(specifier);
  }

  override async versionedSources(): Promise<Set<string> | undefined> {
    return (await this.#versions)?.sources;
  }

  override forget(file: string): void {
    super.forget(file);
    this.#plan = this.#versions = undefined;
  }

  override async stale(context: Context): Promise<string[]> {
    if (this.#served.size === 0) return [];
    const { bundle, epilogues } = await this.#current(context);
    const now = (id: string): string | undefined => (id.startsWith("\0") ? stampOf(bundle) : epilogues.get(id));
    return [...this.#served].filter(([id, then]) => now(id) !== then).map(([id]) => id);
  }

  /** A deploy without one of the app's workflows would stall its runs. */
  override async checkComplete(context: Context): Promise<void> {
    const plan = await this.#plan;
    if (!plan?.warnings.length) return;
    const { root } = this.environment.config;
    for (const file of sourceFiles([root], root).filter((each) => isInWorkflowsFolder(each, root))) {
      const isLeftOut = plan.graph.has(file) && !plan.workflowFiles.includes(file) && !context.getModuleInfo(file);
      if (!isLeftOut || !/["']use workflow["']/.test(this.planner.files.get(file).text)) continue;
      const problem = [...plan.graph.closureOf([file])].map((each) => plan.graph.problemOf(each)).find(Boolean);
      if (!problem) continue;
      throw new Error(
        `The workflows in ${relativePath(root, file)} cannot be built: ${problem}\nCorrect it, or move the file out of the workflows folder.`,
      );
    }
  }

  #current(context: Context): Promise<Plan> {
    const entries = this.#entries.filter((file) => existsSync(file));
    const folders = entries.slice(0, 1).map((entry) => sourceFolderOf(entry, this.environment.config.root));
    this.#plan ??= this.plan({ name: "app", entries, folders, hasHiddenImports: true }, context);
    return this.#plan;
  }

  async #addEntry(file: string, context: Context): Promise<void> {
    this.#entries.push(file);
    await this.#replan(context);
  }

  async #replan(context: Context): Promise<void> {
    const { environment } = this;
    this.#plan = undefined;
    const stale = await this.stale(context);
    if (environment.mode !== "dev" || stale.length === 0) return;
    for (const id of stale) {
      const module = environment.moduleGraph.getModuleById(id);
      if (module) await environment.reloadModule(module);
    }
  }

  #warnOfUnknown(file: string): void {
    this.warn(
      `${relativePath(this.environment.config.root, file)} is imported in a way that cannot be followed, so its runs ` +
        "share their module-level state. Move it under src or workflows, or import it from the Worker's entry.",
    );
  }
}

/** A bundle for each test file, which may define workflows and set things up for them, and one for the Worker. */
export class TestBundles extends Bundles {
  async additionsFor(file: string, code: string, context: Context): Promise<Additions> {
    const isEntry = isTest(file, code) || code.includes("WorkflowRunObject");
    const name = relativePath(this.environment.config.root, file);
    return {
      prelude: (isEntry ? preludeFor(name) : "") + introspectionImport(code),
      epilogue: lendEverything(await this.read(file, context)),
    };
  }

  async load(encoded: string, context: Context): Promise<Bundle | undefined> {
    const name = decodeURIComponent(encoded.slice(0, -1));
    const { root } = this.environment.config;
    const entry = this.planner.files.get(path.resolve(root, name));
    const isForTest = isTest(entry.path, entry.text);
    const folders = isForTest ? [] : [sourceFolderOf(entry.path, root)];
    const entries = isForTest ? [...this.#setupFiles(), entry.path] : [entry.path];
    const resolveMock: Resolve = async (specifier, importer) => (await context.resolve(specifier, importer))?.id;
    const plan = await this.plan({ name, entries, folders, ...(isForTest && { resolveMock }) }, context);
    const files = [...plan.graph.closureOf(entries)].filter((file) => !isInstalled(file));
    // Vitest then plans again, and reruns the test, when one of them changes.
    for (const file of files) context.addWatchFile(file);
    const sources = isForTest ? files.map((file) => this.planner.files.get(file).text) : [];
    const loadEntry = await entryImport(this.environment, sources);
    if (!loadEntry) return plan.bundle;
    const { code = "", map = new MagicString("").generateMap() } = plan.bundle ?? {};
    return { code: `${code}\n${loadEntry}`, map };
  }

  #setupFiles(): string[] {
    const { root, test } = this.environment.config as { root: string; test?: { setupFiles?: string | string[] } };
    return [test?.setupFiles ?? []]
      .flat()
      .map((file) => path.resolve(root, file))
      .filter((file) => existsSync(file));
  }
}

const isTest = (file: string, code: string): boolean =>
  isTestFile(file) || (/from ["']vitest["']/.test(code) && /^(test|it|describe)\b/m.test(code));
