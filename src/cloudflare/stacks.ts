// Gives a stack the app's own files and lines. Nothing is read until something has failed.
import { type FindSource, rewriteStack } from "../stacks/frames.ts";
import { ENGINE } from "../stacks/line-table.ts";
import { type Locate, locatorFor, type Source } from "../stacks/source-positions.ts";

interface FileSystem {
  existsSync(path: string): boolean;
  readFileSync(path: string, encoding: "utf8"): string;
}

/** Where the platform shows a Worker its own modules. */
const MODULES = "/bundle/";
const GENERATED = /virtual:|workflow-bundle(:|$)/;
const VITE_RUNNER = /runner-worker|module-runner/;

/** Each path ends in a slash. */
interface Folders {
  root: string;
  engine: string[];
}

/** Set by Vite's dev server, whose stacks have the lines right already. */
const viteFolders = (): Folders | undefined => Reflect.get(globalThis, Symbol.for("perdure.folders"));

/** Not imported, as that would load it in every isolate at startup. */
const fileSystem = (): FileSystem => Reflect.get(globalThis, "process").getBuiltinModule("node:fs");

const locators = new Map<string, Locate | undefined>();

/** A deployed script is named as its module is. A local one has a file's address, which ends in that name. */
function moduleOf(script: string): string | undefined {
  const parts = decodeURIComponent(script).split("/");
  const names = script.startsWith("file:") ? parts.map((_, at) => parts.slice(at).join("/")) : [script];
  return names.find((name) => /^[^./].*\.[cm]?js$/.test(name) && !name.includes(":") && hasModule(name));
}

const hasModule = (name: string): boolean => fileSystem().existsSync(MODULES + name);

function findInBundle(script: string, line: number, column: number): Source | undefined {
  if (!locators.has(script)) {
    const name = moduleOf(script);
    if (name === undefined) return undefined;
    locators.set(script, locatorFor(fileSystem().readFileSync(MODULES + name, "utf8")));
  }
  const source = locators.get(script)?.(line, column);
  // A source that is named like a module must not be taken for it if its stack is ever rewritten again.
  return source?.file.endsWith("js") && hasModule(source.file) ? { ...source, file: `./${source.file}` } : source;
}

function fromRoot(file: string, root: string): string {
  return file.startsWith(root) ? file.slice(root.length) : `../${fromRoot(file, root.replace(/[^/]*\/$/, ""))}`;
}

function findInVite({ root, engine }: Folders): FindSource {
  return (script, line, column) => {
    const file = script.replaceAll("\\", "/").replace(/^file:\/\/|\?.*/g, "");
    const installed = file.lastIndexOf("node_modules/");
    const isRunner = (installed >= 0 || !file.startsWith(root)) && VITE_RUNNER.test(file);
    if (isRunner || GENERATED.test(file) || engine.some((folder) => file.startsWith(folder))) return { file: ENGINE };
    if (!/^(\w:)?\//.test(file)) return undefined;
    return { file: installed < 0 ? fromRoot(file, root) : file.slice(installed), line, column };
  };
}

/** Never throws, since a failure must be recorded whatever becomes of its stack. */
export function sourceStack(stack: string, message: string): string {
  try {
    const folders = viteFolders();
    return rewriteStack(stack, message, folders ? findInVite(folders) : findInBundle);
  } catch {
    return stack;
  }
}

/** Whether a dev server on the developer's own machine is running this Worker. */
export const isUnderDevServer = (): boolean =>
  viteFolders() !== undefined || /file:\/\/\S*\/\.wrangler\/tmp\/dev-/.test(new Error().stack ?? "");
