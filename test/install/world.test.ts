import { expect, test } from "vitest";
import { init, refusalOf } from "./init.ts";

const world = { world: true };

test("an empty folder becomes a Worker that is only a World", () => {
  const { files, config, report } = init({}, world);
  expect(files["src/index.ts"]).toContain("fetch: worldRouter().fetch");
  expect(Object.keys(files).filter((name) => name.includes("workflows/"))).toEqual([]);
  expect(config).toMatchObject({
    triggers: { crons: ["*/15 * * * *"] },
    d1_databases: [{ binding: "WORKFLOW_INDEX" }],
  });
  expect(report).toContain("WORKFLOW_TARGET_WORLD=perdure/world");
  expect(report).not.toContain(files[".dev.vars"].trim());
});

test("a Worker that has Perdure keeps its workflows and its router's options", () => {
  const { files: before } = init({});
  const entry = before["src/index.ts"].replace("workflowRouter()", "workflowRouter({ token: false })");
  const { files } = init({ ...before, "src/index.ts": entry }, world);
  expect(files).toEqual({ ...before, "src/index.ts": entry.replaceAll("workflowRouter", "worldRouter") });
  expect(init(files).files).toEqual(files);
});

test.each([{ workflow: "5.1.0" }, { next: "16", workflow: "5.1.0" }])(
  "the folder of an app with %o is left alone",
  (dependencies) => {
    expect(refusalOf({ "package.json": JSON.stringify({ dependencies }) }, world)).toMatch(
      /apart from the app.*empty folder/s,
    );
  },
);

test("an entry whose router is elsewhere is left to its author", () => {
  const { files } = init({});
  const entry = 'export { WorkflowRunObject } from "perdure/worker";\nexport { default } from "./app.ts";\n';
  expect(refusalOf({ ...files, "src/index.ts": entry }, world)).toContain("worldRouter");
});
