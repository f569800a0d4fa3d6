// What only a lazily loaded route reaches, in a Worker that `perdure build` has built and a process that has just begun.
import { expect, test } from "vitest";
import { eventually, makeProject } from "../install/project.ts";
import { DevServer } from "../support/dev-server.ts";

const files = {
  "src/index.ts": `import { getRun, resumeHook } from "workflow/api";
    import { workflowRouter } from "perdure/worker";
    export { WorkflowRunObject } from "perdure/worker";
    export default workflowRouter()
      .get("/begin/:route", async (c) => c.text(await (await import(\`./routes/\${c.req.param("route")}.ts\`)).begin()))
      .get("/end/:runId", async (c) => {
        await resumeHook("order", "");
        const [money, ...rest] = await getRun(c.req.param("runId")).returnValue;
        return c.json([money.label, ...rest]);
      });`,
  // At startup the platform would refuse the first line.
  "src/routes/order.ts": `const loadedAs = crypto.randomUUID();
    import { start } from "workflow/api";
    import { createHook } from "workflow";
    import { tally } from "tally";
    import { Money } from "../money.ts";
    async function order(money) {
      "use workflow";
      const before = await tally();
      await createHook({ token: "order" });
      return [money, money.label, before, await tally(), loadedAs.length];
    }
    export const begin = async () => (await start(order, [new Money(5)])).runId;`,
  "src/money.ts": `export class Money {
      constructor(cents) { this.cents = cents }
      get label() { return this.cents + "c" }
      static [Symbol.for("workflow-serialize")](money) { return money.cents }
      static [Symbol.for("workflow-deserialize")](cents) { return new Money(cents) }
    }`,
  "src/faulty.ts": `throw new Error("no key is set"); export async function faulty() { "use workflow" }`,
  "node_modules/tally/index.js": `let count = 0;
    async function echo(value) { "use step"; return value }
    export async function tally() { "use workflow"; return echo(++count) }`,
};

test("is registered in a fresh isolate, and a file that throws costs only its own runs", async () => {
  const root = makeProject(files);
  await using server = await DevServer.launch({ root, entry: `${root}/src/index.ts` });
  const api = async (route, init?) => (await server.fetch(`/_workflow/api${route}`, init)).json();
  const startByName = (workflow) => api("/runs", { method: "POST", body: JSON.stringify({ workflow }) });
  const runId = await (await server.fetch("/begin/order")).text();
  await eventually(async () => expect((await api(`/runs/${runId}/hooks`)).data).toHaveLength(1));

  await server.kill();
  await server.start();
  const { data } = await api("/workflows");
  expect(data.map(({ name }) => name)).toEqual(["faulty", "order", "tally"]);
  expect(await (await server.fetch(`/end/${runId}`)).json()).toEqual(["5c", "5c", 1, 2, 36]);

  const [packaged, faulty] = [await startByName("tally"), await startByName("faulty")];
  await eventually(async () => {
    expect(await api(`/runs/${packaged.runId}`)).toMatchObject({ status: "completed", output: 1 });
    expect((await api(`/runs/${faulty.runId}`)).stalled.reason).toContain("src/faulty.ts threw as it loaded (no key");
  });
}, 120_000);
