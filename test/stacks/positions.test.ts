// A line table against the source map of the very bundling that it had to foresee.
import { SourceMap } from "node:module";
import * as esbuild from "esbuild";
import { expect, test } from "vitest";
import { buildIdStatement } from "../../src/compiler/build-id.ts";
import { addLineTable } from "../../src/compiler/lines/for-wrangler.ts";
import { COMMON_OPTIONS } from "../../src/compiler/target.ts";
import { rewriteStack } from "../../src/stacks/frames.ts";
import { locatorFor } from "../../src/stacks/source-positions.ts";

const FUNCTIONS = 60;
/** The same shapes over and over, with names that collide with those of a module that is bundled alongside. */
const source = Array.from(
  { length: FUNCTIONS },
  (_, at) => `
export async function work${at}(order: { id: string }, env: any): Promise<unknown> {
  const { version, e } = await env.probe(order.id);
  if (!version) {
    env.probe({ version, env });
  } else {
    e.probe(\`a
      b\${order.probe()}\`, /[/'"]/);
  }
${at % 10 === 5 ? "  if (FLAG) env.debug(FLAG, [1, 2].map(String));" : "  // Nothing."}
  return env
    .first(${at})
    .probe();
}`,
).join("\n");

async function bundle(contents: string, options: esbuild.BuildOptions) {
  const stdin = { contents, sourcefile: "src/app.ts", loader: "ts" as const };
  const fixed = { stdin, absWorkingDir: "/", outfile: "/index.js", sourcemap: "external", write: false } as const;
  const { outputFiles } = await esbuild.build({ ...COMMON_OPTIONS, ...fixed, ...options });
  return { map: outputFiles[0].text, code: outputFiles[1].text };
}

/** The answers for each `probe` in the final code, and what the source maps say. */
async function probe(options: esbuild.BuildOptions, edit = (code: string) => code, app = source) {
  const ours = await bundle(app, { banner: { js: buildIdStatement() } });
  const withTable = await addLineTable({ outfile: "/index.js", ...ours }, {}, { root: "/" });
  const neighbour = "let version = 1, env = 2, e = 3; console.log(version++, env++, e++);";
  const final = await bundle(`import "neighbour";\n${edit(withTable)}`, {
    ...options,
    plugins: [
      {
        name: "neighbour",
        setup(build) {
          build.onResolve({ filter: /^neighbour$/ }, ({ path }) => ({ path, namespace: "neighbour" }));
          build.onLoad({ filter: /./, namespace: "neighbour" }, () => ({ contents: neighbour }));
        },
      },
    ],
  });
  const [first, second] = [ours, final].map(({ map }) => new SourceMap(JSON.parse(map)));
  const locate = locatorFor(final.code);
  return final.code.split("\n").flatMap((text, line) =>
    [...text.matchAll(/\bprobe\(/g)].map(({ index }) => {
      const between: any = second.findEntry(line, index);
      const { originalLine, originalColumn }: any = first.findEntry(between.originalLine - 1, between.originalColumn);
      const truth = { file: "src/app.ts", line: originalLine + 1, column: originalColumn + 1 };
      return { found: locate(line + 1, index + 1), truth };
    }),
  );
}

test.each<[string, esbuild.BuildOptions]>([
  ["as foreseen", {}],
  ["minified", { minify: true }],
  ["with a constant that was not foreseen", { define: { FLAG: '"a b"' } }],
  ["minified, where that constant removes code", { minify: true, define: { FLAG: "false" } }],
])("every position is found in code that is bundled again %s", async (_, options) => {
  const answers = await probe(options);
  expect(answers).toHaveLength(FUNCTIONS * 5);
  expect(answers.map(({ found }) => found)).toEqual(answers.map(({ truth }) => truth));
});

test("a long insertion is passed over", async () => {
  const insert = (code: string) => code.replace("env.first(30)", `env.first([${"0, ".repeat(1100)}])`);
  const answers = await probe({}, insert);
  expect(answers.filter(({ found, truth }) => found?.line !== truth.line).length).toBeLessThanOrEqual(1);
});

test.each<[string, esbuild.BuildOptions]>([
  ["without names", { keepNames: false }],
  ["with only its syntax minified", { minifySyntax: true }],
  ["for an older language", { target: "es2015" }],
])("code that is bundled %s, unforeseen, gets the right line or none", async (_, options) => {
  const wrong = (await probe(options)).filter(({ found, truth }) => (found?.line ?? truth.line) !== truth.line);
  expect(wrong).toEqual([]);
});

/** Lines that differ only in their names, which a line table cannot tell apart. */
const LOOKALIKES = [
  "probe(NAME);\nprobe(a);\nprobe(b);\nprobe(a);\nprobe(b);\nprobe(a);",
  "probe(a);\nif (FLAG) {\nprobe(b);\n}",
  "if (FLAG) {\nprobe(a);\nprobe(b);\n}\nprobe(b);\nprobe(a);",
];

test.each([false, true])(
  "a line is not taken for one like it beside an unforeseen constant (minify: %s)",
  async (minify) => {
    const app = Array.from({ length: 30 }, (_, at) => {
      const unlike = Array.from({ length: 8 }, (_, line) => `a.step${at}x${line}(b);`).join("\n");
      return `export function work${at}(a, b) {\n${unlike}\nprobe(a, b);\nb.end();\n${LOOKALIKES[at % 3]}\n}`;
    });
    const answers = await probe({ minify, define: { NAME: "1", FLAG: "false" } }, undefined, app.join("\n"));
    const placed = answers.filter(({ found }) => found?.line);
    expect(placed.length).toBeGreaterThanOrEqual(app.length);
    expect(placed.map(({ found }) => found.line)).toEqual(placed.map(({ truth }) => truth.line));
  },
);

test("the stack of another script with the same name is left as it is", async () => {
  const ours = await bundle(source, { banner: { js: buildIdStatement() } });
  const code = await addLineTable({ outfile: "/index.js", ...ours }, {}, { root: "/" });
  const locate = locatorFor(code);
  const lines = code.split("\n");
  const line = lines.findIndex((text) => text.includes("env.probe")) + 1;
  const column = lines[line - 1].indexOf("probe") + 1;
  const stackWith = (place: string) => `Error: no\n    at a (index.js:${line}:${column})\n    at b (index.js:${place})`;
  const rewrite = (stack: string) => rewriteStack(stack, "no", (_, ...place) => locate(...place));
  expect(rewrite(stackWith(`${line}:${column}`))).not.toContain("index.js");
  for (const place of [`${line}:${column + 1}`, `${line}:1`, `${line}:500`, "99999:1"])
    expect(rewrite(stackWith(place))).toBe(stackWith(place));
});

test("code with no table has no positions", () => {
  expect(locatorFor("/*! perdure-lines are elsewhere */ export {};")).toBeUndefined();
});
