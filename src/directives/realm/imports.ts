// What workflow code gets when it imports from Perdure or from the platform.
import { IO_MODULE } from "../../codec/io-modules.ts";
import { type Binder, isCallable, isObject, overlay } from "./binder.ts";

interface Import {
  specifier: string;
  /** "*" for the whole module. */
  name: string;
  /** The file that imports it. */
  file: string;
}

const RANDOM_BITS = 2 ** 53;

/** Each use is reported once in an isolate. */
const reported = new Set<string>();

const isWholeModule = ({ name }: Import): boolean => name === "*" || name === "default";
const isData = (value: object): boolean => Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;

function report({ owner }: Binder, api: string, file: string): void {
  if (reported.has(`${file} ${api}`) || owner.random.isLoading) return;
  reported.add(`${file} ${api}`);
  owner.run.announce({ event: "io_in_workflow", api, file });
}

/** Works as ever, since released programs may rely on that, but a call is reported. */
function watched(binder: Binder, value: unknown, onCall: () => void, receiver?: object): unknown {
  if (isObject(value)) return overlay(value, (member) => watched(binder, member, onCall, value));
  if (!isCallable(value)) return value;
  return new Proxy(value, {
    apply(target, self, args) {
      onCall();
      return Reflect.apply(target, receiver ?? self, args);
    },
  });
}

/** Variables are plain data, and everything else in `env` is a binding. */
function watchedEnv(binder: Binder, env: object, file: string): object {
  return overlay(env, (value, name) =>
    isObject(value) && !isData(value)
      ? watched(binder, value, () => report(binder, `the binding ${name}`, file))
      : value,
  );
}

/** Node's own draws from a pool that the whole isolate shares. */
function seededRandomInt(binder: Binder, checkArguments: (...args: unknown[]) => unknown): unknown {
  return (...args: unknown[]): number | undefined => {
    const callback = args.find((arg) => typeof arg === "function");
    const [min = 0, max = 0] = [0, ...args.filter((arg) => typeof arg === "number")].slice(-2);
    const range = max - min;
    if (!Number.isSafeInteger(min) || !Number.isSafeInteger(max) || range <= 0) checkArguments(...args);
    let bits: number;
    // Throwing away the uneven end keeps every result as likely as any other.
    do bits = binder.enter(() => Math.random()) * RANDOM_BITS;
    while (bits >= RANDOM_BITS - (RANDOM_BITS % range));
    if (!callback) return min + (bits % range);
    queueMicrotask(() => callback(null, min + (bits % range)));
    return undefined;
  };
}

function adaptCrypto(binder: Binder, value: unknown, name: string): unknown {
  if (name === "randomInt" && isCallable(value)) return binder.once(value, () => seededRandomInt(binder, value));
  return /random|webcrypto/i.test(name) ? binder.bind(value, crypto) : value;
}

export function adaptImport(binder: Binder, value: unknown, source: Import): unknown {
  const { specifier, name, file } = source;
  const key = `${file} ${specifier} ${name}`;
  if (IO_MODULE.test(specifier))
    return binder.once(key, () => watched(binder, value, () => report(binder, specifier, file)));
  if (isWholeModule(source) && isObject(value)) {
    return binder.once(key, () => overlay(value, (member, name) => adaptImport(binder, member, { ...source, name })));
  }
  if (specifier === "node:crypto") return adaptCrypto(binder, value, name);
  if (specifier === "cloudflare:workers") {
    return name === "env" && isObject(value) ? binder.once(key, () => watchedEnv(binder, value, file)) : value;
  }
  return isCallable(value) ? binder.bind(value) : value;
}
