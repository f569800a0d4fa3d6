import { execSync } from "node:child_process";
import fs from "node:fs";
import * as fc from "fast-check";
import { parse } from "jsonc-parser";
import { describe, expect, test } from "vitest";
import manifest from "../../package.json";
import { editJson } from "../../src/cli/init/json-edit.ts";
import { setUp } from "../../src/cli/init/set-up.ts";
import { MIN_WRANGLER } from "../../src/compiler/wrangler-package.ts";
import { init, refusalOf } from "./init.ts";
import { makeProject } from "./project.ts";

const WORKER = `export default {
  async fetch(request, env, ctx) {
    return new Response("mine");
  },
};
`;
const CONFIG = `// My Worker
{
\t"name": "shop", // keep this name
\t"main": "src/worker.ts",
\t"compatibility_date": "2026-11-11",
\t"compatibility_flags": ["global_fetch_strictly_public"],
\t"durable_objects": {
\t\t"bindings": [
\t\t\t{ "name": "CART", "class_name": "Cart" }, // größe
\t\t],
\t},
\t"migrations": [{ "tag": "v2", "new_sqlite_classes": ["Cart"] }] // only one so far
\t/* "vars": { "OLD": "}" } */
}
`;
const RUNS = { name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" };

const withConfig = (settings, files = {}) =>
  init({
    "wrangler.json": JSON.stringify({ name: "shop", main: "src/index.ts", ...settings }),
    "src/index.ts": WORKER,
    ...files,
  });

test("an empty folder becomes a whole app", () => {
  const { files, config } = init({});
  expect(config).toMatchObject({
    name: "my-app",
    main: ".perdure/index.js",
    build: {
      command: "npx --no-install perdure build src/index.ts",
      watch_dir: ["src", "workflows", ".perdure/watch"],
    },
    compatibility_flags: ["nodejs_compat"],
    durable_objects: { bindings: [RUNS] },
    migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject"] }],
    d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "my-app-workflows" }],
    triggers: { crons: ["*/15 * * * *"] },
  });
  expect(files[".dev.vars"]).toMatch(/^WORKFLOW_API_TOKEN=[0-9a-f]{48}\n$/);
  expect(files[".dev.vars"]).not.toBe(init({}).files[".dev.vars"]);
  expect(files[".gitignore"].split("\n")).toEqual(expect.arrayContaining([".dev.vars", ".perdure/"]));
});

describe("wrangler.jsonc", () => {
  test("keeps its settings, and each comment on its line", () => {
    const { files, config } = init({ "wrangler.jsonc": CONFIG, "src/worker.ts": WORKER });
    expect(config).toMatchObject({
      name: "shop",
      compatibility_date: "2026-11-11",
      compatibility_flags: ["global_fetch_strictly_public", "nodejs_compat"],
      build: { command: expect.stringContaining("src/worker.ts") },
      durable_objects: { bindings: [{ name: "CART" }, RUNS] },
      migrations: [{ tag: "v2" }, { tag: "v3" }],
    });
    for (const kept of [
      "// My Worker\n",
      `"shop", // keep this name`,
      `"Cart" }, // größe`,
      "}], // only one",
      "/* ",
    ]) {
      expect(files["wrangler.jsonc"]).toContain(kept);
    }
    expect(files["wrangler.jsonc"]).not.toMatch(/^ /m);
  });

  test("keeps its byte-order mark and CRLF, and so does the entry", () => {
    const asWindows = (text) => `\uFEFF${text.replaceAll("\n", "\r\n")}`;
    const plain = init({ "wrangler.jsonc": CONFIG, "src/worker.ts": WORKER }).files;
    const { files } = init({ "wrangler.jsonc": asWindows(CONFIG), "src/worker.ts": asWindows(WORKER) });
    for (const name of ["wrangler.jsonc", "src/worker.ts"]) expect(files[name]).toBe(asWindows(plain[name]));
  });

  test("takes an addition whatever stands between its tokens", async () => {
    const gap = fc.string({ unit: fc.constantFrom(" ", "\n", "\r\n", "\t", "/* , ] */", "// }, \n"), maxLength: 3 });
    const check = (gaps, comma, items) => {
      const tokens = ["{", '"list"', ":", "[", ...(items ? ["1", comma] : []), "]", comma, "}"];
      const text = tokens.map((token, index) => gaps[index] + token).join("");
      const changes = [
        { path: ["list"], value: 2, append: true },
        { path: ["a", "b"], value: "c" },
      ];
      const edited = changes.reduce(editJson, text);
      const errors = [];
      expect(parse(edited, errors, { allowTrailingComma: true })).toEqual({
        list: items ? [1, 2] : [2],
        a: { b: "c" },
      });
      expect(errors).toEqual([]);
      expect(edited.match(/\/[/*]/g)).toEqual(text.match(/\/[/*]/g));
    };
    const gaps = fc.array(gap, { minLength: 9, maxLength: 9 });
    await fc.assert(fc.property(gaps, fc.constantFrom("", ","), fc.boolean(), check), { seed: 1, numRuns: 300 });
  });

  test.each([
    [`{\n  "name": "shop"\n  "main": "a.ts"\n}`, /wrangler.jsonc:3:3: .*CommaExpected/],
    [`{ "compatibility_date": "11/11/2026" }`, /like "2026-10-01"/],
    ["[]", /not a JSON object/],
    [`{ "migrations": { "tag": "v1" } }`, /"migrations" must be a list/],
    [Buffer.from(`\uFEFF{}`, "utf16le"), /not in UTF-8/],
    [Buffer.from(`{} // größe`, "latin1"), /not in UTF-8/],
    [`{ "pages_build_output_dir": "dist" }`, /Pages project/],
  ])("is refused, with nothing written, for %s", (content, message) => {
    const root = makeProject({ "wrangler.jsonc": content });
    expect(() => setUp(root)).toThrow(message);
    expect(fs.readdirSync(root)).toEqual(["wrangler.jsonc"]);
  });
});

describe("settings", () => {
  test("wrangler.json stays strict JSON", () => {
    expect(JSON.parse(withConfig({}).files["wrangler.json"]).main).toBe(".perdure/index.js");
  });

  test("an old compatibility date is raised, and the user is told", () => {
    const { config, report } = withConfig({ compatibility_date: "2025-01-01" });
    expect(config.compatibility_date).toBe("2026-10-01");
    expect(report).toContain("went from 2025-01-01");
  });

  test("each environment gets the bindings, and the rest only where it overrides it", () => {
    const { env } = withConfig({ env: { staging: {}, live: { compatibility_flags: [] } } }).config;
    expect(env.staging).toEqual({
      durable_objects: { bindings: [RUNS] },
      d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "shop-staging-workflows" }],
    });
    expect(env.live.compatibility_flags).toEqual(["nodejs_compat"]);
  });

  test("an environment that has an entry of its own keeps it", () => {
    const { config, report } = withConfig({
      env: { same: { main: "./src/index.ts" }, other: { main: "src/other.ts" } },
    });
    expect([config.env.same.main, config.env.other.main]).toEqual([".perdure/index.js", "src/other.ts"]);
    expect(report).toContain("The environment other has its own entry, src/other.ts");
  });

  test("a Worker that declares its classes in `exports` gets no migration", () => {
    const { config } = withConfig({ exports: { Cart: { type: "durable-object", storage: "sqlite" } } });
    expect(config.exports.WorkflowRunObject).toEqual({ type: "durable-object", storage: "sqlite" });
    expect(config.migrations).toBeUndefined();
  });

  test("the app's own build still runs, first", () => {
    const { build } = withConfig({ build: { command: "npm run css", cwd: "web" } }).config;
    expect(build.command).toBe("npm run css && cd .. && npx --no-install perdure build src/index.ts");
  });

  test.each([
    "cd web && touch made",
    "cd web && cd .. && touch web/made",
    'cd "web" && touch made',
    "(cd web && touch made)",
    "cd web\ntouch made\n",
    "touch web/made\n",
    "touch web/made; ",
    "touch web/made # the styles",
    "touch web/made 2>&1 && true &&\ntrue",
  ])("the build runs in the project's folder after the app's own: %j", (command) => {
    const joined = withConfig({ build: { command } }).config.build.command;
    const cwd = makeProject({ "web/index.html": "" });
    expect(execSync(joined.replace(/npx --no-install .*$/, "ls web/made"), { cwd, encoding: "utf8" })).toBe(
      "web/made\n",
    );
  });

  describe.each(["WORKFLOW_INDEX", "WORKFLOW_RUNS"])("something else that is named %s is refused", (name) => {
    const other =
      name === "WORKFLOW_RUNS"
        ? ["d1_databases", { d1_databases: [{ binding: name }] }]
        : ["durable_objects.bindings", { durable_objects: { bindings: [{ name, class_name: "Index" }] } }];
    test.each([
      ["kv_namespaces", { kv_namespaces: [{ binding: "CACHE" }, { binding: name }] }],
      ["queues.producers", { queues: { producers: [{ binding: name, queue: "jobs" }] } }],
      ["ai", { ai: { binding: name } }],
      ["ratelimits", { ratelimits: [{ name }] }],
      ["vars", { vars: { [name]: "" } }],
      ["env.live.r2_buckets", { env: { live: { r2_buckets: [{ binding: name }] } } }],
      ["previews.services", { previews: { services: [{ binding: name }] } }],
      other,
    ])("in %s", (place, config) => {
      expect(refusalOf({ "wrangler.json": JSON.stringify(config) })).toContain(
        `"${place}" has something named ${name}`,
      );
    });
  });

  test("a flag that contradicts Perdure's is named, and nothing is changed", () => {
    const toml = `name = "shop"\n[env.old]\ncompatibility_flags = ["no_nodejs_compat"]\n`;
    expect(refusalOf({ "wrangler.toml": toml })).toContain('Remove "no_nodejs_compat"');
  });

  test("an entry in the root does not make the build watch its own output", () => {
    const { config, files } = withConfig({ main: "./my worker.js" }, { "my worker.js": WORKER });
    expect(config.build.command).toContain(`build "my worker.js"`);
    expect(config.build.watch_dir).toEqual(["my worker.js", "src", "workflows", ".perdure/watch"]);
    expect(files["workflows/hello.js"]).toContain("hello(name)");
  });

  test("wrangler.toml gets what JSON would, and keeps each of its lines", () => {
    const lines = [
      "# My Worker",
      `name = "shop" # keep this name`,
      `main = "src/index.ts"`,
      "",
      "[[durable_objects.bindings]]",
      `name = "CART"`,
      `class_name = "Cart"`,
      "",
      "[env.live]",
      "d1_databases = [",
      `  { binding = "DB" }, # größe`,
      "]",
    ];
    const { files, config } = init({ "wrangler.toml": `\uFEFF${lines.join("\r\n")}`, "src/index.ts": WORKER });
    const settings = {
      durable_objects: { bindings: [{ name: "CART", class_name: "Cart" }] },
      env: { live: { d1_databases: [{ binding: "DB" }] } },
    };
    expect(config).toEqual(withConfig(settings).config);
    expect(files["wrangler.toml"]).toMatch(/^\uFEFF# My Worker/);
    expect(files["wrangler.toml"].slice(1).split("\r\n")).toEqual(expect.arrayContaining(lines.toSpliced(2, 1)));
    expect(files["wrangler.toml"]).not.toMatch(/[^\r]\n/);
  });

  test("the app's tests are pointed at its source", () => {
    const vitest = `import { cloudflareTest } from "@cloudflare/vitest-plugin";
      export default { plugins: [cloudflareTest({ wrangler })] };`;
    const { files } = withConfig({}, { "vitest.config.mts": vitest });
    expect(files["vitest.config.mts"]).toContain(`[perdure(), cloudflareTest({ main: "src/index.ts", wrangler })]`);
  });

  test.each([
    "() => ({ wrangler })",
    "async () => { const all = list.map((each) => { return { each }; }); return { wrangler }; }",
    "function () { const options = { wrangler }; if (ci) return options; return options; }",
  ])("so are tests whose options come from %s", (options) => {
    const vitest = `import { cloudflareTest } from "@cloudflare/vitest-plugin";
      export default { plugins: [cloudflareTest(${options})] };`;
    const { files } = withConfig({}, { "vitest.config.ts": vitest });
    expect(files["vitest.config.ts"]).toContain(options.replace("wrangler", 'main: "src/index.ts", wrangler'));
  });

  test.each([
    'import { defineWorkersConfig } from "@cloudflare/vitest-pool-workers/config";\nexport default defineWorkersConfig({});',
    'import { cloudflareTest } from "@cloudflare/vitest-pool-workers";\nexport default { plugins: [cloudflareTest({})] };',
  ])("tests on the plugin's former package are said to need the new one: %#", (vitest) => {
    expect(withConfig({}, { "vitest.config.ts": vitest }).report).toMatch(/too old.*@cloudflare\/vitest-plugin/);
  });

  test.each([
    [true, { not_found_handling: "single-page-application" }],
    [false, undefined],
  ])("the entry gives out the fallback page only if every configuration has one: %s", (isWrapped, assets) => {
    const other = { "wrangler.live.json": JSON.stringify({ main: "src/index.ts", assets }) };
    const { files } = withConfig(
      { main: "src/index.ts", assets: { not_found_handling: "single-page-application" } },
      { ...other, "src/index.ts": WORKER },
    );
    expect(files["src/index.ts"].includes("withFallbackPage(")).toBe(isWrapped);
    expect(files["wrangler.live.json"].includes('"ASSETS"')).toBe(isWrapped);
  });

  test("a Vite project gets the plugin instead of a build command", () => {
    const vite = `import { cloudflare } from "@cloudflare/vite-plugin";\nexport default { plugins: [cloudflare()] };\n`;
    const { config, files } = withConfig({}, { "vite.config.ts": vite });
    expect([config.main, config.build]).toEqual(["src/index.ts", undefined]);
    expect(files["vite.config.ts"]).toContain(`"perdure/vite";\nexport default { plugins: [perdure(), cloudflare()] }`);
  });

  test.each([
    ["[ui(), ...(isBuild ? [cloudflare()] : [])]", "[perdure(), ui(), ...(isBuild ? [cloudflare()] : [])]", true],
    ["[isBuild && [cloudflare()]].filter(Boolean)", "[perdure(), isBuild && [cloudflare()]].filter(Boolean)", true],
    ["isBuild ? [cloudflare()] : []", "[perdure(), isBuild ? [cloudflare()] : []]", true],
    ["a ? [cloudflare(a)] : [cloudflare()]", "[perdure(), a ? [cloudflare(a)] : [cloudflare()]]", false],
  ])("the plugin is under no condition of Cloudflare's: %s", (before, after, isNoted) => {
    const vite = `import { cloudflare } from "@cloudflare/vite-plugin";\nexport default () => ({ plugins: ${before} });`;
    const { files, report } = withConfig({}, { "vite.config.ts": vite });
    expect(files["vite.config.ts"]).toContain(`({ plugins: ${after} })`);
    expect(report.includes("only under a condition")).toBe(isNoted);
  });
});

describe("the entry module", () => {
  const wire = (code) => {
    const { files, config, report } = withConfig({}, { "src/index.ts": code });
    expect(files["src/index.ts"]).toContain(`export { WorkflowRunObject } from "perdure/worker";`);
    expect(files["src/index.ts"]).toContain(`import "./workflows/hello";`);
    return { code: files["src/index.ts"], crons: config.triggers?.crons, report };
  };

  test.each([
    [WORKER, "return perdureRouter.fetch(request, env, ctx);\n    return new Response"],
    ["const w = { fetch: async (req) => { return 1 } } satisfies T; export default w", "perdureRouter.fetch(req);"],
    ["export default { queue() {} }", "fetch: workflowRouter().fetch,"],
    ["const app = new Hono<E>(); app.all('*', f); export default app", `new Hono<E>().route("/", workflowRouter());`],
    ["export default new Hono().get('*', f)", `Object.assign(new Hono().route("/", workflowRouter()).get('*', f), {`],
    ["const app = new Hono(); export default { fetch: app.fetch }", `new Hono().route("/", workflowRouter())`],
  ])("gets the router and the sweep: %s", (before, expected) => {
    const { code, crons } = wire(before);
    expect(code).toContain(expected);
    expect(code).toContain("scheduled: workflowSchedules()");
    expect(crons).toEqual(["*/15 * * * *"]);
  });

  test.each([
    "export default { fetch(request) {}, scheduled() {} }",
    "export default { ...handlers, fetch(request) {} }",
    "export default class extends WorkerEntrypoint { fetch(request) {} }",
  ])("gets no trigger that could fire the app's own handler: %s", (before) => {
    const { code, crons, report } = wire(before);
    expect(code).toContain("perdureRouter.fetch(request");
    expect(crons).toBeUndefined();
    expect(report).toContain("workflowSchedules()");
  });

  test("keeps a router and a sweep that it has already, and gets no second one", () => {
    const { code, crons, report } = wire(`import { workflowRouter, workflowSchedules } from "perdure/worker";
      const router = workflowRouter({ authorize: isAdmin });
      export default { fetch(request) { return router.fetch(request) }, scheduled: workflowSchedules() }`);
    expect([code.match(/workflowRouter/g).length, code.match(/workflowSchedules/g).length]).toEqual([2, 2]);
    expect(crons).toEqual(["*/15 * * * *"]);
    expect(report).not.toMatch(/workflowRouter|workflowSchedules/);
  });

  test("forwards to the router where its Hono is too old to mount it", () => {
    const app = {
      "package.json": `{ "dependencies": { "hono": "^4.9.0" } }`,
      "src/index.ts": "export default new Hono()",
    };
    expect(withConfig({}, app).files["src/index.ts"]).toContain("(c) => perdureRouter.fetch(c.req.raw, c.env)");
  });

  test("is not guessed at when its handler comes from elsewhere", () => {
    const { code, report } = wire(`import app from "./app";\nexport default app;\n`);
    expect(code).toMatch(/\nexport default app;\n$/);
    expect(report).toContain(`app.route("/", workflowRouter());`);
  });
});

describe("local files", () => {
  test("keep what they hold", () => {
    const { files } = init({ ".dev.vars": "KEY=1", ".gitignore": "/node_modules\r\n.dev.vars*\r\n" });
    expect(files[".dev.vars"]).toMatch(/^KEY=1\nWORKFLOW_API_TOKEN=\w+\n$/);
    expect(files[".gitignore"]).toBe("/node_modules\r\n.dev.vars*\r\n.perdure/\r\n.wrangler/\r\n");
    expect(init({ ".dev.vars": `WORKFLOW_API_TOKEN = "mine"` }).files[".dev.vars"]).toBe(`WORKFLOW_API_TOKEN = "mine"`);
  });

  test("a new .dev.vars does not hide the variables in .env", () => {
    expect(init({ ".env": "KEY=1\n" }).files[".dev.vars"]).toMatch(/^KEY=1$/m);
  });
});

describe("a project that init does not understand is left alone", () => {
  const wrangler = (settings) => ({ "wrangler.json": JSON.stringify(settings) });

  test.each([
    [
      "the output of its own build",
      { ...wrangler({ main: "lib/w.js", build: { command: "make" } }), "lib/w.js": WORKER },
    ],
    ["an output that is not built yet", wrangler({ main: ".output/server/index.mjs" })],
    ["an ignored file", { ...wrangler({ main: "gen/w.js" }), "gen/w.js": WORKER, ".gitignore": "/gen/\r\n" }],
    ["a file in a package", { ...wrangler({ main: "node_modules/kit/w.js" }), "node_modules/kit/w.js": WORKER }],
    ["a package's module", wrangler({ main: "@kit/server" })],
    ["another framework", { "package.json": `{ "dependencies": { "@solidjs/start": "2" } }` }],
    ["another kind of configuration", { "cloudflare.config.ts": "export default {}" }],
  ])("%s", (_, files) => {
    expect(refusalOf(files)).toMatch(/Nothing was changed.*withWorkflows.*WORKFLOW_RUNS/s);
  });
});

describe("a fallback page", () => {
  const OWN = ["/_workflow", "/_workflow/*", "/.well-known/workflow/*"];
  const FLAG = "assets_navigation_has_no_effect";
  const SPA = { not_found_handling: "single-page-application" };
  const rulesAfter = (run_worker_first) =>
    withConfig({ assets: { ...SPA, run_worker_first } }).config.assets.run_worker_first;

  test("comes after Perdure's paths, with no rule that wrangler would call redundant", () => {
    expect(rulesAfter(["/api/*"])).toEqual(["/api/*", ...OWN]);
    expect(rulesAfter(["/*", "!/assets/*"])).toEqual(["/*", "!/assets/*"]);
    expect(rulesAfter(true)).toBe(true);
    expect(withConfig({ assets: { directory: "public" } }).config.assets).toEqual({ directory: "public" });
  });

  test("loses a rule that Perdure's would make redundant, and a rule that hides them is named", () => {
    expect(rulesAfter(["/_workflow/api/*", "/api/*"])).toEqual(["/api/*", ...OWN]);
    expect(withConfig({ assets: { ...SPA, run_worker_first: ["/*", "!/.well-known/*"] } }).report).toContain(
      `"!/.well-known/*" keeps`,
    );
  });

  // fallback.test.ts shows that these answer as they did.
  test("gets no list, which would hide the app's routes: the entry gives the page out instead", () => {
    const { config, files } = withConfig({
      assets: SPA,
      r2_buckets: [{ binding: "ASSETS" }],
      env: { staging: {}, live: { compatibility_flags: ["assets_navigation_prefers_asset_serving"] } },
    });
    expect(config.assets).toEqual({ ...SPA, binding: "STATIC_ASSETS" });
    expect(config.compatibility_flags).toEqual(["nodejs_compat", FLAG]);
    expect(config.env.live.compatibility_flags).toEqual([FLAG, "nodejs_compat"]);
    expect(files["src/index.ts"]).toMatch(/export default withFallbackPage\(\{.*\}, "STATIC_ASSETS"\);/s);
  });

  test.each([
    [{ assets: SPA, compatibility_date: "2025-03-31" }, ["nodejs_compat", FLAG]],
    [{ assets: SPA, compatibility_flags: [FLAG] }, [FLAG, "nodejs_compat"]],
    [{ assets: { ...SPA, base_path: "/app" } }, ["nodejs_compat"]],
  ])("is not given out by a Worker that browsers reach: %j", (settings, flags) => {
    const { config, files } = withConfig(settings);
    expect([config.assets, config.compatibility_flags]).toEqual([settings.assets, flags]);
    expect(files["src/index.ts"]).not.toContain("withFallbackPage");
  });

  test("is left alone, with advice, where environments that share the entry route differently", () => {
    const { config, files, report } = withConfig({ assets: SPA, env: { live: { assets: { directory: "a" } } } });
    expect([config.assets, config.compatibility_flags]).toEqual([SPA, ["nodejs_compat"]]);
    expect(files["src/index.ts"]).not.toContain("withFallbackPage");
    expect(report).toContain("Set assets.run_worker_first");
  });

  test("of a site that had no Worker goes on answering every other path", () => {
    expect(init({ "wrangler.json": JSON.stringify({ assets: SPA }) }).config.assets.run_worker_first).toEqual(OWN);
  });
});

test("previews get the bindings, on the same index", () => {
  const index = { binding: "WORKFLOW_INDEX", database_name: "ours", database_id: "1234" };
  const { config } = withConfig({
    d1_databases: [index],
    previews: { vars: { A: "1" } },
    env: { live: { previews: {} } },
  });
  expect(config.previews).toEqual({ vars: { A: "1" }, durable_objects: { bindings: [RUNS] }, d1_databases: [index] });
  expect(config.env.live.previews.d1_databases).toEqual(config.env.live.d1_databases);
  expect(withConfig({}).report).toContain("the database_id of shop-workflows");
});

test("a preview's index gets its id once a deploy has written one, unless it is another database", () => {
  const index = { binding: "WORKFLOW_INDEX", database_name: "ours" };
  const previewed = (database) =>
    withConfig({
      d1_databases: [{ ...index, database_id: "1234" }],
      previews: { d1_databases: [{ binding: "DB" }, database] },
    }).config.previews.d1_databases[1];
  expect(previewed(index)).toEqual({ ...index, database_id: "1234" });
  for (const other of [{ database_name: "other" }, { database_id: "5678" }]) {
    expect(previewed({ ...index, ...other })).toEqual({ ...index, ...other });
  }
});

describe("tools", () => {
  test("one that is too old is named, with its upgrade", () => {
    const installed = (version) =>
      withConfig({}, { "node_modules/wrangler/package.json": JSON.stringify({ version }) }).report;
    expect(installed("4.99.0")).toMatch(/wrangler 4.146.0 or later, and this project has 4.99.0.*npm install/);
    expect(installed("4.146.0")).not.toContain("or later");
    expect(manifest.peerDependencies.wrangler).toBe(`>=${MIN_WRANGLER}`);
  });

  test("a new app is made of ES modules, unless it has scripts that may be CommonJS", () => {
    const typeOf = (files) =>
      JSON.parse(init({ "package.json": `{ "type": "commonjs" }`, ...files }).files["package.json"]).type;
    expect([typeOf({}), typeOf({ "tool.js": "" }), typeOf({ "lib/tool.js": "" })]).toEqual([
      "module",
      "commonjs",
      "commonjs",
    ]);
  });

  test("perdure deploy becomes the deploy script, unless there is one", () => {
    const withScripts = (scripts) => init({ "package.json": JSON.stringify({ scripts }) });
    const scriptsOf = ({ files }) => JSON.parse(files["package.json"]).scripts;
    expect(scriptsOf(withScripts(undefined))).toEqual({ deploy: "perdure deploy" });
    expect(scriptsOf(withScripts({ dev: "x" }))).toEqual({ dev: "x", deploy: "perdure deploy" });
    const own = withScripts({ deploy: "wrangler deploy" });
    expect(scriptsOf(own)).toEqual({ deploy: "wrangler deploy" });
    expect(own.report).toContain('in the "deploy" script');
  });

  test("TypeScript is given a way to resolve perdure/worker", () => {
    const tsconfig = (module) =>
      `{ "compilerOptions": { "module": "${module}", "moduleResolution": "Node" /* old */ } }`;
    expect(withConfig({}, { "tsconfig.json": tsconfig("es2022") }).files["tsconfig.json"]).toContain(
      `"bundler" /* old */`,
    );
    expect(withConfig({}, { "tsconfig.json": tsconfig("commonjs") }).report).toContain(
      `"moduleResolution" to "bundler"`,
    );
  });
});
