// Runs the app's other plugins on a file, as Vite does, since the workflow bundle is made outside Vite's pipeline.
import { AsyncLocalStorage } from "node:async_hooks";
import path from "node:path";
import { SourceMap } from "magic-string";
import type * as Vite from "vite";
import { type HookFilter, passes } from "./filters.ts";
import type { Resolve } from "./host.ts";

/** These do their work on the bundle itself, or only on routes and tests, and keep account of what they have seen. */
const LEFT_OUT =
  /^(vitest\b|(builtin|native):|vite-plugin-cloudflare|@cloudflare\/|react-router|tanstack|astro|@astrojs\/|vinext|rsc:)/;
const STRIPS_TYPES = /^(vite:oxc|builtin:vite-transform)$/;
const ORDERS = ["pre", undefined, "post"];
/** A plugin may wait for a module which Vite cannot finish before this is done. */
const PATIENCE_MS = 20_000;

type Result = string | { code?: unknown; map?: unknown; moduleType?: string } | null | undefined;
type Handler = (this: unknown, ...args: unknown[]) => Result | Promise<Result>;

interface Hook {
  name: string;
  handler?: Handler;
  order?: string | null;
  filter?: HookFilter;
}

export interface Rewriting {
  code: string;
  /** Of each step's source map. */
  mappings: string[];
  /** The text that Perdure's own turn in the pipeline is given. */
  compiled: string;
  /** The plugins that changed something. */
  plugins: string[];
}

type Draft = Rewriting & { id: string; moduleType: string };

const rehearsal = new AsyncLocalStorage<true>();

/** Whether a plugin that was called from here is behind this call. It may load a macro's module through Vite. */
export const isRehearsing = (): boolean => rehearsal.getStore() === true;

/** The plugins that the app's configuration names. Some are named like Vite's own, as `vite:react-babel` is. */
const configured = new Set<string>();

export async function noteConfigured(option: Vite.PluginOption): Promise<void> {
  const plugin = await option;
  if (Array.isArray(plugin)) await Promise.all(plugin.map(noteConfigured));
  else if (plugin) configured.add(plugin.name);
}

function hooksOf(plugins: readonly Vite.Plugin[], kind: "load" | "transform"): Hook[] {
  const hooks = plugins.map(({ name = "", [kind]: hook }) => {
    return { name, ...(typeof hook === "function" ? { handler: hook } : hook) } as Hook;
  });
  return ORDERS.flatMap((order) => hooks.filter((hook) => (hook.order ?? undefined) === order));
}

function mappingsOf(map: unknown): string[] {
  const { mappings } = (typeof map === "string" ? JSON.parse(map) : map) ?? {};
  if (!mappings) return [];
  return [typeof mappings === "string" ? mappings : new SourceMap({ mappings } as never).mappings];
}

/** Returns whether the code has changed. */
function accept(draft: Draft, result: Result): boolean {
  const { code = draft.code, map, moduleType } = typeof result === "string" ? { code: result } : (result ?? {});
  draft.moduleType = moduleType ?? draft.moduleType;
  if (code === null || String(code) === draft.code) return false;
  draft.code = String(code);
  draft.mappings.push(...mappingsOf(map));
  return true;
}

function inTime<Value>(work: Value | Promise<Value>): Promise<Value> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error("it does not finish")), PATIENCE_MS);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

export class OtherPlugins {
  readonly #environment: Vite.Environment;

  constructor(environment: Vite.Environment) {
    this.#environment = environment;
  }

  /** Gives nothing if the file can be taken as it is. Rejects if a plugin cannot be run on it here. */
  async rewrite(file: string, text: string, resolve: Resolve): Promise<Rewriting | undefined> {
    const { plugins } = this.#environment;
    const [loads, transforms] = [hooksOf(plugins, "load"), hooksOf(plugins, "transform")];
    // What JSX calls depends on Vite's settings.
    const hasJsx = file.endsWith("x");
    if (!hasJsx && ![...loads, ...transforms].some((hook) => this.#isOther(hook))) return undefined;
    const moduleType = path.extname(file).replace(/^\.[cm]?/, "");
    const id = file.replaceAll(path.sep, "/");
    const draft: Draft = { id, moduleType, code: text, compiled: text, mappings: [], plugins: [] };
    for (const hook of loads) if (await this.#call(hook, draft, [id], resolve)) break;
    for (const hook of transforms) {
      if (hook.name === "perdure") draft.compiled = draft.code;
      else if (STRIPS_TYPES.test(hook.name)) accept(draft, await this.#stripTypes(draft));
      else await this.#call(hook, draft, [draft.code, id], resolve);
    }
    return hasJsx || draft.plugins.length > 0 ? draft : undefined;
  }

  #isOther({ name, handler }: Hook): boolean {
    const isVites = name.startsWith("vite:") && !configured.has(name);
    return handler !== undefined && name !== "perdure" && !isVites && !LEFT_OUT.test(name);
  }

  /** Returns whether the hook gave anything. */
  async #call(hook: Hook, draft: Draft, args: string[], resolve: Resolve): Promise<boolean> {
    if (!this.#isOther(hook)) return false;
    const vite = await import("vite");
    if (!passes(hook.filter ?? {}, draft, vite)) return false;
    try {
      const options = { ssr: true, moduleType: draft.moduleType };
      const context = this.#context(resolve, vite);
      const result = await inTime(rehearsal.run(true, () => hook.handler?.call(context, ...args, options)));
      if (accept(draft, result)) draft.plugins.push(hook.name);
      return Boolean(result);
    } catch (error) {
      const [reason] = String((error as Error | undefined)?.message ?? error).split("\n");
      throw new Error(`the plugin ${hook.name} cannot be run on its file a second time (${reason})`);
    }
  }

  /** It has nothing that would change the build, such as `emitFile`. Vite's own pass does the watching and warning. */
  #context(resolve: Resolve, vite: typeof Vite): object {
    const environment = this.#environment;
    const ignore = (): void => {};
    const error = (problem: unknown): never => {
      throw problem;
    };
    const meta = { viteVersion: vite.version, watchMode: environment.mode === "dev" };
    const ignored = { addWatchFile: ignore, warn: ignore, info: ignore, debug: ignore };
    return { environment, meta, resolve, parse: vite.parseAst, error, ...ignored };
  }

  async #stripTypes({ id, code }: Draft): Promise<Result> {
    const config = this.#environment.getTopLevelConfig();
    const { include, exclude, jsxInject, jsxRefreshInclude, jsxRefreshExclude, ...options } = config.oxc || {};
    const { createFilter, transformWithOxc } = await import("vite");
    if (!createFilter(include ?? /\.(m?ts|[jt]sx)$/, exclude ?? /\.js$/)(id)) return undefined;
    const jsx = typeof options.jsx === "object" ? { ...options.jsx, refresh: false } : options.jsx;
    const result = await transformWithOxc(code, id, { ...options, jsx, sourcemap: true }, undefined, config);
    const injected = jsxInject && id.endsWith("x") ? `${jsxInject};` : "";
    return { code: injected + result.code, map: result.map, moduleType: "js" };
  }
}
