// Ways in which real apps give a step its values. In each, `read` must go on giving what it gave in its own release.

/**
 * By name, the files of a folder, in which `$R` is the release. A step calls what read.ts exports, and the entry imports
 * main.ts. Those under node_modules go to the project's root.
 */
type Idioms = Record<string, Record<string, string>>;

const TABLE = `export const table = new Map(); export const add = (key) => { table.set(key, "$R"); };
  export const read = () => [...table];`;

/** A package that has one setting. It is the same in every release. */
const settable = (name: string) => ({
  [`node_modules/${name}/package.json`]: `{ "type": "module" }`,
  [`node_modules/${name}/index.js`]: `let value = "unset"; export const get = () => value;
    export const configure = (given) => { value = given; return get; }; export class Fault extends Error {}`,
});
const reading = (name: string) => ({
  ...settable(name),
  "read.ts": `import { get } from "${name}"; export const read = () => get();`,
});

const SET_UPS: Idioms = {
  awaitedSetUp: {
    "read.ts": TABLE,
    "main.ts": `import { add } from "./read.ts"; async function init() { await 0; add("x"); } await init();`,
  },
  awaitedInPlace: {
    "read.ts": TABLE,
    "main.ts": `import { add } from "./read.ts"; await (async () => { add("x"); })();`,
  },
  visited: { "read.ts": TABLE, "main.ts": `import { add } from "./read.ts"; ["x", "y"].forEach(add);` },
  pluginList: {
    "read.ts": "export const table = new Map(); export const read = () => [...table];",
    "main.ts": `import { table } from "./read.ts";
      const plugins = [{ install(into) { into.set("x", "$R"); } }];
      for (const plugin of plugins) plugin.install(table);`,
  },
  pluginClosures: {
    "read.ts": TABLE,
    "main.ts": `import { add } from "./read.ts";
      const plugins = [{ install() { add("x"); } }];
      for (const plugin of plugins) plugin.install();`,
  },
  byMethods: {
    "read.ts": TABLE,
    "main.ts": `import { add } from "./read.ts";
      const once = (task) => task();
      class Boot { constructor() { this.#fill(); } #fill() { add("x"); } async start() { function last() { add("y"); } last(); } }
      const modules = { one: { init: () => add("z") } };
      await new Boot().start();
      once(() => add("w"));
      await Promise.all(Object.entries(modules).map(async ([, { init }]) => init()));`,
  },
  curried: {
    "read.ts": `const table = []; export const define = (name) => (body) => { table.push(name + body()); return body; };
      export const read = () => table;`,
    "main.ts": `import { define } from "./read.ts"; export const tool = define("x")(() => "$R");`,
  },
  packagedRegistry: {
    "node_modules/box/package.json": `{ "type": "module" }`,
    "node_modules/box/index.js": `export class Box { all = []; provide(value) { this.all.push(value); return value; } }`,
    "read.ts": `import { Box } from "box"; export const box = new Box(); export const read = () => box.all;`,
    "main.ts": `import { box } from "./read.ts"; export const provided = box.provide("$R");`,
  },
  decorated: {
    "read.ts": `const all = []; export const listed = (name) => (type) => { all.push([name, type]); };
      export const read = () => all.map(([name, type]) => name + new type().say());`,
    "main.ts": `import { listed } from "./read.ts"; @listed("x") export class Tool { say() { return "$R"; } }`,
  },
  selfListing: {
    "read.ts": `export class Base { static all = []; constructor(name) { Base.all.push(name); } } export const read = () => Base.all;`,
    "main.ts": `import { Base } from "./read.ts"; class Sub extends Base {} export const one = new Sub("$R");`,
  },
  prototypes: {
    "read.ts": `export class Cart {} export const read = () => new Cart().total();`,
    "main.ts": `import { Cart } from "./read.ts"; Cart.prototype.total = () => "$R";`,
  },
  injected: {
    "read.ts": `let mailer = () => "unset"; export function setMailer(given) { mailer = given; } export const read = () => mailer();`,
    "main.ts": `import * as mail from "./read.ts"; function createApp() { mail.setMailer(() => "$R"); return {}; } export const app = createApp();`,
  },
};

const PACKAGE_SET_UPS: Idioms = {
  byConstant: {
    ...reading("by-constant"),
    "main.ts": `import { configure } from "by-constant"; const LOCALE = "$R"; configure(LOCALE);`,
  },
  byFunction: {
    ...reading("by-function"),
    "main.ts": `import { configure } from "by-function"; function setUp() { configure("$R"); } setUp();`,
  },
  byJson: {
    ...reading("by-json"),
    "settings.json": `"$R"`,
    "main.ts": `import { configure } from "by-json"; import settings from "./settings.json"; configure(settings);`,
  },
  byDeclaration: {
    ...reading("by-declaration"),
    "main.ts": `import * as lib from "by-declaration"; export const getter = lib.configure("$R");`,
  },
  byDeclarationInUse: {
    ...settable("in-use"),
    "read.ts": `import * as lib from "in-use"; const getter = lib.configure("$R"); export const read = () => getter();`,
  },
  byPackage: {
    ...reading("by-package"),
    "node_modules/by-package-locale/package.json": `{ "type": "module" }`,
    "node_modules/by-package-locale/index.js": `import { configure } from "by-package"; configure("$R");`,
    "main.ts": `import "by-package-locale";`,
  },
  ofDependency: {
    ...settable("inner"),
    "node_modules/outer/package.json": `{ "type": "module" }`,
    "node_modules/outer/index.js": `import { get } from "inner"; export const show = () => get();`,
    "read.ts": `import { show } from "outer"; export const read = () => show();`,
    "main.ts": `import { configure } from "inner"; configure("$R");`,
  },
  withOwnClass: {
    ...settable("with-class"),
    "read.ts": `import { configure, get } from "with-class"; class Mine {} configure(Mine); export const read = () => get() === Mine;`,
  },
  dayjs: {
    "read.ts": `import dayjs from "dayjs"; export const read = () => dayjs.utc(0).format("MMMM") + "$R";`,
    "main.ts": `import dayjs from "dayjs"; import utc from "dayjs/plugin/utc"; import "dayjs/locale/fr"; import "dayjs/locale/de";
      const LOCALES = { a: "fr", b: "de" }; dayjs.extend(utc); dayjs.locale(LOCALES.$R);`,
  },
};

/** A package that keeps what it is given under a name. It is the same in every release. */
const naming = (name: string, code = "") => ({
  [`node_modules/${name}/package.json`]: `{ "type": "module" }`,
  [`node_modules/${name}/index.js`]: `const all = new Map(); export const find = (name) => all.get(name) ?? "unset";
    export const model = (name, value) => { all.set(name, value); return value; }; ${code}`,
});

const REGISTRATIONS: Idioms = {
  declared: {
    ...naming("declared"),
    "read.ts": `import { find, model } from "declared"; const User = model("User", "$R"); export const read = () => [User, find("User")];`,
  },
  declaredElsewhere: {
    ...naming("elsewhere"),
    "read.ts": `import { find } from "elsewhere"; export const read = () => find("User");`,
    "main.ts": `import { model } from "elsewhere"; export default model("User", "$R");`,
  },
  declaredByHelper: {
    ...naming("helped"),
    "read.ts": `import { find, model } from "helped"; const models = { make: (name) => model(name, "$R") };
      const User = models.make("User"); export const read = () => [User, find("User")];`,
  },
  constructed: {
    ...naming("constructed", `export class Metric { constructor(value) { model("metric", value); } }`),
    "read.ts": `import { find, Metric } from "constructed"; class Mine extends Metric {} const mine = new Mine("$R");
      export const read = () => [typeof mine, find("metric")];`,
  },
  beyondReading: {
    ...naming("opaque", `const verbs = { model }; export const act = (verb, ...rest) => verbs[verb](...rest);`),
    "read.ts": `import { act, find } from "opaque"; const User = act("model", "User", "$R"); export const read = () => [User, find("User")];`,
  },
  onSingleton: {
    "node_modules/odm/package.json": "{}",
    "node_modules/odm/index.js": `module.exports = require("./odm.js");`,
    "node_modules/odm/odm.js": `function Odm() { this.models = {}; }
      Odm.prototype.model = function (name, schema) {
        const self = this instanceof Odm ? this : odm;
        if (schema && self.models[name]) throw new Error("Cannot overwrite " + name);
        return schema ? (self.models[name] = schema) : self.models[name];
      };
      const odm = (module.exports = new Odm());`,
    "read.ts": `import odm from "odm"; const User = odm.model("User", "$R"); export const read = () => [User, odm.model("Team") ?? "unset"];`,
    "main.ts": `import odm from "odm"; const { model } = odm; export const Team = model("Team", "team $R");`,
  },
  reassignedExport: {
    ...naming("reassigning", `export let last = "unset"; export const note = (value) => (last = value);`),
    "read.ts": `import { last, note } from "reassigning"; const noted = note("$R"); export const read = () => [noted, last];`,
  },
};

const BOOT = {
  "node_modules/boot/package.json": `{ "type": "module" }`,
  "node_modules/boot/index.js": `export const boot = (task) => task(); export const once = (task) => () => task();
    export const startUp = ({ plugins }) => { for (const plugin of plugins) plugin.setup(); };
    export class Builder { tasks = []; with(task) { this.tasks.push(task); return this; } finish() { this.tasks.forEach(boot); } }`,
};

const CALLBACKS: Idioms = {
  calledBack: {
    ...BOOT,
    "read.ts": TABLE,
    "main.ts": `import { boot, Builder, startUp } from "boot"; import { add } from "./read.ts";
      boot(() => add("inline"));
      function named() { add("named"); }
      boot(named);
      const plugin = { setup() { add("plugin"); } };
      startUp({ plugins: [plugin] });
      const builder = new Builder();
      builder.with(() => add("built"));
      builder.finish();`,
  },
  packageCalledBack: {
    ...BOOT,
    ...reading("called-back"),
    "main.ts": `import { boot } from "boot"; import { configure } from "called-back"; boot(() => configure("$R"));`,
  },
};

/** Its code differs from one release to the next, so an older version has a copy. */
const generating = (name: string, code: string, type = "module") => ({
  [`node_modules/${name}/package.json`]: `{ "type": "${type}" }`,
  [`node_modules/${name}/index.js`]: code,
  "read.ts": `export { read } from "${name}";`,
});

/** One of these is enough to load a version at startup, so each needs an app of its own. */
export const GENERATED: Idioms = {
  atTopLevel: generating("top", `export const read = new Function("return '$R'");`),
  byHelper: generating(
    "helper",
    `function make(text) { return Function(text); } export const read = make("return '$R'");`,
  ),
  byMethod: generating(
    "method",
    `class Maker { constructor(text) { this.made = this.assemble(text); } assemble(text) { return new Function(text); } }
    export const read = new Maker("return '$R'").made;`,
  ),
  inCommonJs: {
    ...generating("legacy", `exports.read = require("./make.js")("return '$R'");`, "commonjs"),
    "node_modules/legacy/make.js": `module.exports = function (text) { return new Function(text); };`,
  },
  forTheApp: {
    ...generating("maker", `export const make = (text) => new Function(text);`),
    "read.ts": `import { make } from "maker"; export const read = make("return '$R'");`,
  },
  byTheApp: { "read.ts": `export const read = new Function("return '$R'");` },
};

export const NOT_GENERATED: Idioms = {
  probed: generating(
    "probe",
    `let can = true; try { new Function("$R"); } catch { can = false; } export const read = () => can;`,
  ),
  findingGlobal: generating(
    "root",
    `const root = globalThis || Function("return this")(); export const read = () => [root, "$R"];`,
  ),
  onlyLater: generating(
    "later",
    `function make(text) { return new Function(text); } export const read = () => make("$R");`,
  ),
};

const IMPORTS: Idioms = {
  globbed: {
    "texts/en.ts": `export const hello = "$R";`,
    "read.ts": `const load = (name) => import(\`./texts/\${name}.ts\`); export const read = async () => (await load("en")).hello;`,
  },
  lazy: {
    "heavy.ts": `export default "$R";`,
    "read.ts": `export const read = async () => (await import("./heavy.ts")).default;`,
  },
  onlyWhenImported: {
    "table.ts": TABLE,
    "en.ts": `import { add } from "./table.ts"; add("en");`,
    "fr.ts": `import { add } from "./table.ts"; add("fr");`,
    "read.ts": `import * as table from "./table.ts"; const languages = { en: () => import("./en.ts"), fr: () => import("./fr.ts") };
      export const read = () => languages.en().then(table.read);`,
  },
  throughCommonJs: {
    "rates.ts": `export const rate = "$R";`,
    "old.cjs": `exports.rate = () => require("./rates.ts").rate;`,
    "read.ts": `import { rate } from "./old.cjs"; export const read = () => rate();`,
  },
  packageThroughCommonJs: {
    ...settable("twice"),
    "old.cjs": `const { Fault, get } = require("twice"); exports.make = () => [new Fault(), get()];`,
    "read.ts": `import { Fault } from "twice"; import { make } from "./old.cjs";
      export const read = () => [make()[0] instanceof Fault, make()[1]];`,
    "main.ts": `import { configure } from "twice"; configure("$R");`,
  },
  setUpInCommonJs: {
    "read.ts": TABLE,
    "old.cjs": `require("./read.ts").add("x");`,
    "main.ts": `import "./old.cjs";`,
  },
  aliased: {
    "node_modules/needs-shim/package.json": `{ "type": "module" }`,
    "node_modules/needs-shim/index.js": `export { shim } from "shimmed";`,
    "shim.ts": `export const shim = { value: "unset" };`,
    "main.ts": `import { shim } from "./shim.ts"; shim.value = "$R";`,
    "read.ts": `import { shim } from "needs-shim"; export const read = () => shim.value;`,
  },
  starredPackage: {
    ...settable("starred"),
    "barrel.ts": `export * from "starred"; export const own = "$R";`,
    "read.ts": `import * as all from "./barrel.ts"; export const read = () => Object.keys(all).map((key) => key + typeof all[key]);`,
  },
  cycle: {
    "base.ts": `import { Sub } from "./index.ts"; export class Base { static make() { return new Sub(); } }`,
    "sub.ts": `import { Base } from "./index.ts"; export class Sub extends Base { name = "$R"; }`,
    "index.ts": `export * from "./base.ts"; export * from "./sub.ts";`,
    "read.ts": `import { Base } from "./index.ts"; export const read = () => Base.make().name;`,
  },
  builtIns: {
    "read.ts": `import { createHash } from "node:crypto"; import path from "path"; import { env } from "cloudflare:workers";
      export const read = () => [createHash("md5").update("$R").digest("hex"), path.join("x", "$R"), typeof env.WORKFLOW_RUNS, FLAG];`,
  },
  realPackages: {
    "read.ts": `import { z } from "zod"; import _ from "lodash"; import chunk from "lodash/chunk"; import { v5 } from "uuid";
      import { HTTPException } from "hono/http-exception"; import { word } from "@app/word";
      const schema = z.object({ name: z.string().default("$R") });
      export const read = () => [schema.parse({}), schema.safeParse(1).error.issues[0].message, _.shout("$R"), chunk([1, 2], 1),
        v5("$R", v5.URL), new HTTPException(404).status, word];`,
    "word.ts": `export const word = "$R";`,
    "main.ts": `import _ from "lodash"; import { z } from "zod"; _.mixin({ shout: (text) => text + "!$R" }); z.config({ customError: () => "bad $R" });`,
  },
};

const SYNTAX: Idioms = {
  typeScript: {
    "kinds.ts": `export enum Kind { One = "$R" } export const enum Size { Big = "big $R" } export enum Unused { A }
      export namespace Kind { export const all = () => [Kind.One]; }
      export function over(a: string): string; export function over(a: unknown) { return a + "$R"; }
      export interface Shape {} export type Name = string; export declare const ambient: string;
      export const route = () => 1, { picked, other = 2 } = { picked: "$R" }, [unused] = [1];
      export default abstract class Gone {}`,
    "barrel.ts": `import { Shape, Kind } from "./kinds.ts"; export * from "./kinds.ts"; export * as kinds from "./kinds.ts"; export type { Shape }; export { Kind as Sort };`,
    "read.ts": `import { Sort, Size, over, kinds, Name } from "./barrel.ts"; import all = Sort.all;
      export const read = (): Name[] => [...all(), Size.Big, over("x"), kinds.picked]`,
  },
  names: {
    "other.ts": `export class Declined extends Error {} export function handle() {}`,
    "read.ts": `import * as other from "./other.ts"; class Declined extends Error {} function handle() {}
      export const read = () => [Declined.name, other.Declined.name, handle.name, other.handle.name];`,
  },
  stepFile: {
    "steps.ts": `"use step"; const word = "$R"; export async function say() { return word; } export const unused = async () => 1;
      export default async function () { return "default $R"; }`,
    "counter.ts": `export class Counter { static base = "$R"; static async next() { "use step"; return this.base; } }`,
    "read.ts": `import other, { say } from "./steps.ts"; import { Counter } from "./counter.ts";
      export const read = async () => [await say(), await other(), await Counter.next()];`,
  },
  legacyDecorators: {
    "tsconfig.json": `{ "compilerOptions": { "experimentalDecorators": true } }`,
    "read.ts": `const fields = []; export const field = (type, key) => { fields.push(key); }; export const read = () => fields;`,
    "main.ts": `import { field } from "./read.ts"; export class Model { @field in_$R = 1; constructor(private readonly given: string) {} }`,
  },
  workspace: {
    "lib/package.json": `{ "name": "lib", "sideEffects": false, "main": "index.ts" }`,
    "lib/index.ts": `export * from "./money.ts"; export * from "./pages.ts";`,
    "lib/money.ts": `export const money = { unit: "unset" }; money.unit = "$R";`,
    "lib/pages.ts": `import { Hono } from "hono"; export const pages = new Hono();`,
    "read.ts": `import { money } from "./lib"; export const read = () => money.unit;`,
  },
  jsx: {
    "view.tsx": `/** @jsxImportSource hono/jsx */ /** @jsxRuntime automatic */
      const Name = () => <b>$R</b>; export const view = () => <><Name /></>;`,
    "read.ts": `import { view } from "./view.tsx"; export const read = () => String(view());`,
  },
};

const GLOBALS: Idioms = {
  ownGlobal: {
    "read.ts": `export const rate = { value: "$R" }; globalThis.RATE = rate; export const read = () => rate.value;`,
    "main.ts": `import { rate } from "./read.ts"; { rate.value += "!"; globalThis.RATE = rate; }`,
  },
  fromEntry: {
    "read.ts": `declare const BARE: string;
      export const read = () => [globalThis.region, (self as any).region, BARE, { BARE }, typeof BARE];`,
    "main.ts": `function setUp() { globalThis.region = "$R"; } setUp(); (globalThis as any).BARE = "bare $R";`,
  },
  filledIn: {
    "read.ts": `export const read = () => [globalThis.tariffs.list, globalThis.tariffs.unit];`,
    "main.ts": `globalThis.tariffs ??= { list: [] }; globalThis.tariffs.list.push("$R"); globalThis.tariffs.unit = "$R";`,
  },
  singleton: {
    "read.ts": `const holder = globalThis as unknown as { client?: string };
      const client = () => (holder.client ??= "$R"); export const read = () => client();`,
  },
};

export const IDIOMS: Idioms = {
  ...SET_UPS,
  ...PACKAGE_SET_UPS,
  ...REGISTRATIONS,
  ...CALLBACKS,
  ...IMPORTS,
  ...SYNTAX,
  ...GLOBALS,
};

export const SETTINGS = { alias: { shimmed: "$ROOT/src/aliased/shim.ts" }, define: { FLAG: "7" } };

/** Its workflow `all` waits for the hook that it is given, if any, and then reads each idiom in a step. */
export function appOf(idioms: Idioms, release: string): Record<string, string> {
  const names = Object.keys(idioms);
  const files = Object.entries(idioms).flatMap(([name, folder]) =>
    Object.entries(folder).map(([file, text]) => [
      file.startsWith("node_modules/") ? file : `src/${name}/${file}`,
      text.replaceAll("$R", release),
    ]),
  );
  return {
    ...Object.fromEntries(files),
    "package.json": `{ "type": "module" }`,
    "tsconfig.json": `{ "compilerOptions": { "paths": { "@app/*": ["./src/realPackages/*"] } } }`,
    "src/index.ts": `
      import { workflowRouter } from "perdure/worker";
      ${names.map((name) => (idioms[name]["main.ts"] ? `import "./${name}/main.ts";` : "")).join("")}
      import "./all.ts";
      export { WorkflowRunObject } from "perdure/worker";
      const router = workflowRouter();
      export default { fetch: (request, env, ctx) => request.url.endsWith("/rate") ? Response.json(globalThis.RATE) : router.fetch(request, env, ctx) };`,
    "src/all.ts": `
      import { createHook } from "workflow";
      ${names.map((name) => `import { read as ${name} } from "./${name}/read.ts";`).join("\n")}
      async function readAll() {
        "use step";
        const results = { release: "${release}" };
        for (const [name, read] of Object.entries({ ${names} })) results[name] = await Promise.try(read).catch(String);
        return results;
      }
      export async function all(token) { "use workflow"; if (token) await createHook({ token }); return readAll(); }`,
  };
}
