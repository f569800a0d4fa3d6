// What the app's other Vite plugins do to a file reaches its workflow code.
import { build, createServer } from "vite";
import { describe, expect, onTestFinished, test } from "vitest";
import { perdure } from "../../src/vite.ts";
import { makeProject } from "../install/project.ts";
import { workflow } from "./planning.ts";

const BUNDLE = "virtual:perdure/workflows/app~";
const isApp = (id) => /\/my-app\/.*\.[jt]sx?$/.test(id);
const rewriter = (name, rewrite, more = {}) => ({
  name,
  transform(code, id) {
    return isApp(id) ? { code: rewrite.call(this, code), map: null } : undefined;
  },
  ...more,
});
const autoImport = rewriter(
  "auto-import",
  (code) => (/\bsettings\./.test(code) ? `import { settings } from "./settings.ts";${code}` : code),
  { enforce: "post" },
);

/** Gives the bundle as the plugins after Perdure get it, and the warnings. */
async function compile(command, plugins, files, config = {}) {
  const root = makeProject({ "src/index.ts": `import "./a.ts";`, ...files });
  const seen = { bundle: "", warnings: [], modules: "" };
  const spy = {
    name: "spy",
    transform(code, id) {
      if (id.replace("\0", "") === BUNDLE) seen.bundle = code;
      else if (code.includes("perdure.lent")) seen.modules += code;
    },
  };
  const ignore = () => {};
  const warn = (text) => text.includes("[perdure]") && seen.warnings.push(text);
  const customLogger = { info: ignore, warnOnce: ignore, error: ignore, hasErrorLogged: ignore, warn } as any;
  const common = {
    root,
    logLevel: "warn" as const,
    ssr: { noExternal: true as const },
    configFile: false as const,
    customLogger,
    plugins: [perdure(), ...plugins, spy],
    ...config,
  };
  if (command === "build") {
    const external = (id) => id.startsWith("perdure/");
    await build({ ...common, build: { ssr: "src/index.ts", write: false, rolldownOptions: { external } } });
    return seen;
  }
  const server = await createServer({ ...common, server: { middlewareMode: true, ws: false, watch: null } });
  onTestFinished(() => server.close());
  for (const id of ["/src/index.ts", "/src/a.ts", BUNDLE]) await server.environments.ssr.transformRequest(id);
  return { ...seen, server };
}

describe.each(["dev", "build"])("under vite %s", (command) => {
  test("macros are expanded, in packages too, and filters hold", async () => {
    const handler = (code) => code.replaceAll("MACRO()", `"EXPANDED"`);
    const plugins = [
      { name: "vite:macros", enforce: "pre", transform: { filter: { id: "**/*.{ts,js}", code: "MACRO" }, handler } },
      { name: "other", transform: { filter: { id: /\.vue$/ }, handler: () => "UNWANTED" } },
    ];
    const { bundle, warnings } = await compile(command, plugins, {
      "node_modules/lib/index.js": "export const lib = () => [MACRO(), 2]",
      "src/a.ts": `import { lib } from "lib"; ${workflow("return [MACRO(), 1, lib()]")}`,
    });
    expect([bundle.match(/"EXPANDED",\s+\d/g)?.length, warnings]).toEqual([2, []]);
  });

  test("an added import is followed, to what it writes too", async () => {
    const { modules, warnings } = await compile(command, [autoImport], {
      "src/settings.ts": "export const settings = { n: 1 }",
      "src/index.ts": `import "./a.ts";\ntype Erased = 1;\nexport const tune = () => { settings.n = 2 }`,
      "src/a.ts": `"use workflow"; export async function w() { return settings.n }`,
    });
    expect(modules).toContain("settings as __lent_settings");
    expect(warnings).toEqual([expect.stringContaining("share `settings`, because src/index.ts:3:")]);
  });

  test("JSX calls what the configuration names", async () => {
    const files = {
      "src/a.ts": `import "./b.tsx"`,
      "src/b.tsx": `const el = () => "MADE"; ${workflow("return <b />")}`,
    };
    const { bundle } = await compile(command, [], files, { oxc: { jsx: { runtime: "classic", pragma: "el" } } });
    expect(bundle).toContain(`"MADE"`);
  });

  test("a file that a plugin cannot be run on is reported, though it has no workflow", async () => {
    const plugin = rewriter("odd", function (code) {
      if (code.includes("ODD")) this.getModuleInfo("a");
      return code;
    });
    const files = { "src/a.ts": `import "./b.ts"; ${workflow("")}`, "src/b.ts": "// ODD" };
    expect((await compile(command, [plugin], files)).warnings).toEqual([expect.stringMatching(/src.b.ts:1:.* odd/)]);
  });

  test.each([
    ["differently each time", (code) => code.replace("MACRO()", String(Math.random()))],
    [
      "cannot be run on its file a second time",
      function (code) {
        if (code.includes("MACRO()")) this.getModuleInfo("a");
        return code;
      },
    ],
  ])("a workflow runs on the app's modules, with a warning that has %j", async (reason, rewrite) => {
    const { warnings } = await compile(command, [rewriter("odd", rewrite)], { "src/a.ts": workflow("MACRO()") });
    expect(warnings).toEqual([expect.stringMatching(`src/a.ts:1:.* share .*odd.* ${reason}`)]);
  });
});

test("a macro that Vite itself loads does not hold up the plan, and an edit to it is seen", async () => {
  let value = "FIRST";
  const macros = {
    name: "macros",
    async transform(code, id) {
      if (!id.endsWith("/a.ts")) return undefined;
      await this.environment.transformRequest("/macro.ts");
      return code.replace("MACRO()", `"${value}"`);
    },
  };
  const { bundle, warnings, server }: any = await compile("dev", [macros], {
    "macro.ts": "export {}",
    "src/a.ts": workflow("return MACRO()"),
  });
  expect([bundle.includes("FIRST"), warnings]).toEqual([true, []]);

  value = "SECOND";
  const { ssr } = server.environments;
  ssr.moduleGraph.invalidateModule(await ssr.moduleGraph.getModuleByUrl("/src/a.ts"));
  await ssr.transformRequest("/src/a.ts");
  expect((await ssr.transformRequest(BUNDLE)).code).toContain("SECOND");
});
