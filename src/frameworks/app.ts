// What an adapter tells the shared core about an app whose framework bundles the routes by itself.
import { existsSync } from "node:fs";
import path from "node:path";
import { findWranglerConfig } from "../compiler/wrangler-config.ts";

export interface Alias {
  /** A string matches a whole specifier, or the part before a slash. */
  find: string | RegExp;
  replacement: string;
}

/** How the framework lets server code import things, which steps must be able to do without its bundler. */
export interface StepImports {
  /** Those in tsconfig.json and package.json are known already. */
  aliases?: Alias[];
  define?: Record<string, string>;
  /** The code of modules that the framework makes up, by specifier. */
  modules?: Record<string, string>;
  /** Specifiers that only work inside the framework's own server. */
  requestOnly?: RegExp;
  /** Edits one of the app's files before it is compiled. It must keep every line where it is. */
  preprocess?(code: string, file: string): string;
  /** For `process.env`. In a build, the Worker's own variables and secrets win. */
  variables?: Record<string, string>;
}

export interface Options {
  /** The wrangler configuration, if it is not the one in the app's root. */
  config?: string;
}

export interface App extends Options {
  root: string;
  isDev: boolean;
  /** Asked before each build, since some of it changes while a dev server runs. */
  stepImports(): StepImports | Promise<StepImports>;
}

/** A dev server has a folder of its own, so that a build beside it disturbs nothing. */
export const outputFolderOf = ({ root, isDev }: Pick<App, "root" | "isDev">): string =>
  path.join(root, isDev ? ".perdure/dev" : ".perdure");

export function wranglerConfigOf({ root, config }: App): string {
  const file = config ? path.resolve(root, config) : findWranglerConfig(root);
  if (file && existsSync(file)) return file;
  throw new Error(`Perdure found no ${config ?? "wrangler configuration"} in ${root}. Run: npx perdure init`);
}

/** The app's module that exports Perdure's object and handlers. */
export function entryOf({ root }: App): string {
  const file = ["ts", "js"].map((type) => path.join(root, `perdure.worker.${type}`)).find((each) => existsSync(each));
  if (file) return file;
  throw new Error(`Perdure found no perdure.worker.ts in ${root}. Run: npx perdure init`);
}
