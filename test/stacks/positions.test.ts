// A line table against the source map of the very bundling that it had to foresee.
import { SourceMap } from "node:module";
import * as esbuild from "esbuild";
import { expect, test } from "vitest";
import { buildIdStatement } from "../../src/compiler/build-id.ts";
import { addLineTable } from "../../src/compiler/lines/for-wrangler.ts";
import { COMMON_OPTIONS } from "../../src/compiler/target.ts";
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
async function probe(options: esbuild.BuildOptions, edit = (code: string) => code) {
  const ours = await bundle(source, { banner: { js: buildIdStatement() } });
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
    [...text.matchAll(/(?<=\.)probe\(/g)].map(({ index }) => {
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

test("code with no table has no positions", () => {
  expect(locatorFor("/*! perdure-lines are elsewhere */ export {};")).toBeUndefined();
});
