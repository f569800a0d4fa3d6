// The spans that a tail Worker is sent by the local runtime.
import { expect, test } from "vitest";
import { freePort } from "../support/dev-server.ts";
import { CHECKOUT, makeProject, run, serve, tool } from "./project.ts";

const SECRET = "card-4242";
const files = {
  "src/index.ts": `import { WorkflowEntrypoint, tracing } from "cloudflare:workers";
    import { bindWorkflow } from "perdure/worker";
    import { getStepMetadata, sleep } from "workflow";
    import { getRun, start } from "workflow/api";
    export { WorkflowRunObject } from "perdure/worker";

    async function charge(card: string) {
      "use step";
      if (getStepMetadata().attempt === 1) throw new RangeError(card);
      return tracing.enterSpan("own", () => card);
    }
    charge.retryDelay = 1;
    async function linger(ms: number) {
      "use step";
      await new Promise((resolve) => setTimeout(resolve, ms));
    }
    async function hang() {
      "use step";
      await new Promise(() => {});
    }
    hang.timeout = 300;
    hang.maxRetries = 0;

    export async function pay(card: string) { "use workflow"; await charge(card); await sleep(300); await start(slow, [0]); }
    export async function slow(ms: number) { "use workflow"; await linger(ms); }
    export async function stuck() { "use workflow"; await hang(); }
    class Flow extends WorkflowEntrypoint { run(event, step) { return step.do("ship", async () => event.payload); } }
    const flow = bindWorkflow("FLOW", Flow);

    const starts = {
      pay: () => start(pay, ["${SECRET}"], { attributes: { card: "${SECRET}" } }),
      slow: () => start(slow, [3000]),
      stuck: () => start(stuck),
      flow: () => flow.create({ id: "${SECRET}", params: "${SECRET}" }),
    };
    export default {
      async fetch(request) {
        const [, action, subject] = new URL(request.url).pathname.split("/");
        if (action === "status") return new Response(await getRun(subject).status);
        if (action === "cancel") return Response.json((await getRun(subject).cancel()) ?? null);
        if (action !== "start") return new Response("ready");
        const { runId } = await starts[subject]();
        return Response.json({ runId, ...tracing.getActiveSpan().spanContext() });
      },
    };`,
  "wrangler.json": JSON.stringify({
    name: "app",
    main: ".perdure/index.js",
    compatibility_date: "2026-11-01",
    durable_objects: { bindings: [{ name: "WORKFLOW_RUNS", class_name: "WorkflowRunObject" }] },
    migrations: [{ tag: "v1", new_sqlite_classes: ["WorkflowRunObject"] }],
    d1_databases: [{ binding: "WORKFLOW_INDEX", database_name: "index" }],
    streaming_tail_consumers: [{ service: "tail" }],
  }),
  "tail.json": JSON.stringify({ name: "tail", main: "tail.js", compatibility_date: "2026-11-01" }),
  "tail.js": `export default {
    tailStream() {
      const spans = new Map();
      return ({ event, spanContext: { spanId, traceId } }) => {
        if (event.type === "spanOpen" && /^(workflow |step |own$)/.test(event.name))
          spans.set(event.spanId, { name: event.name, id: event.spanId, parent: spanId, traceId, links: [] });
        const span = spans.get(spanId);
        if (!span) return;
        if (event.type === "attributes") for (const { name, value } of event.info) span[name] = value;
        if (event.type === "spanLinks") span.links.push(...event.links.map(({ context }) => context.spanId));
        if (event.type === "spanUpdate") span.status = event.info.status;
        if (event.type === "spanClose") console.log("SPAN " + JSON.stringify(span));
      };
    },
  };`,
};

test("runs and attempts have spans, which lead back to the request that started the run", async () => {
  const root = makeProject(files);
  await run(root, process.execPath, `${CHECKOUT}/src/cli/main.ts`, "build");
  const flags = ["-c", "wrangler.json", "-c", "tail.json", "--ip", "127.0.0.1", `--inspector-port=${await freePort()}`];
  const server = await serve(root, tool("wrangler"), "dev", ...flags);
  const start = async (name: string): Promise<any> => (await fetch(`${server.origin}/start/${name}`)).json();
  const all = (): any[] => [...server.log.matchAll(/SPAN (\{.*\})\n/g)].map(([, json]) => JSON.parse(json));
  /** Once the span that has the run's end has closed. */
  async function spansOf(runId: string, status: string) {
    const spans = () => all().filter((span) => span["perdure.run.id"] === runId);
    await expect.poll(() => spans().map((span) => span["perdure.run.status"]), { timeout: 30_000 }).toContain(status);
    const named = (kind: string) => spans().filter(({ name }) => name.startsWith(kind));
    return { runs: named("workflow"), attempts: named("step").filter((span) => span["perdure.attempt.outcome"]) };
  }

  const paid = await start("pay");
  const { runs, attempts } = await spansOf(paid.runId, "completed");
  expect(runs.map((span) => span["perdure.run.status"])).toContain("waiting");
  for (const span of runs) expect(span).toMatchObject({ name: "workflow pay", links: [paid.spanId] });
  expect(new Set(runs.map(({ traceId }) => traceId)).size).toBeGreaterThan(1);
  expect(attempts).toMatchObject([
    {
      name: "step charge",
      "perdure.workflow": "workflow//./src/index//pay",
      "perdure.step.name": "step//./src/index//charge",
      "perdure.attempt": 1,
      "perdure.attempt.outcome": "retrying",
      "error.type": "RangeError",
      status: { code: "error" },
    },
    { name: "step charge", "perdure.attempt": 2, "perdure.attempt.outcome": "completed" },
    { name: "step start", "perdure.attempt.outcome": "completed" },
  ]);
  // Where an alarm has come in the middle of an attempt, the span that closed links to the one that began.
  const idsOf = (attempt): string[] => [attempt.id, ...attempt.links];
  expect(runs.at(-1).id).toBe(attempts[2].parent);
  expect(idsOf(attempts[1])).toContain(all().find(({ name }) => name === "own").parent);
  const childOf = () => all().find((span) => span.name === "workflow slow")?.links[0];
  await expect.poll(childOf, { timeout: 30_000 }).toBeOneOf(idsOf(attempts[2]));

  const slow = await start("slow");
  await expect
    .poll(async () => (await fetch(`${server.origin}/status/${slow.runId}`)).text(), { timeout: 30_000 })
    .toBe("completed");
  const [interrupted, ...others] = (await spansOf(slow.runId, "completed")).attempts;
  expect([interrupted["perdure.attempt.outcome"], interrupted.links.length, others]).toEqual(["completed", 1, []]);
  expect(interrupted["perdure.attempt.duration_ms"]).toBeGreaterThanOrEqual(3000);

  const timedOut = await spansOf((await start("stuck")).runId, "failed");
  expect(timedOut.attempts).toMatchObject([
    { "perdure.attempt.outcome": "failed", "error.type": "WorkflowTimeoutError" },
  ]);
  expect(timedOut.runs.at(-1)).toMatchObject({ "error.type": "USER_ERROR", status: { code: "error" } });

  const cancelled = await start("slow");
  await fetch(`${server.origin}/cancel/${cancelled.runId}`);
  expect((await spansOf(cancelled.runId, "cancelled")).attempts).toMatchObject([
    { "perdure.attempt.outcome": "abandoned" },
  ]);

  const inClass = await spansOf((await start("flow")).runId, "completed");
  expect(inClass.attempts).toMatchObject([{ name: "step ship", "perdure.workflow": "FLOW" }]);
  expect(JSON.stringify(all())).not.toContain(SECRET);
});
