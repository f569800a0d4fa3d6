// The app that the browser tests look at.
import { WorkflowEntrypoint } from "cloudflare:workers";
import { Hono } from "hono";
import { getCookie } from "hono/cookie";
import { bindWorkflow, workflowRouter, workflowSchedules } from "perdure/worker";
import {
  continueAsNew,
  createHook,
  defineHook,
  FatalError,
  getStepMetadata,
  getWritable,
  RetryableError,
  sleep,
} from "workflow";
import { start } from "workflow/api";
import * as z from "zod/mini";

export { WorkflowRunObject } from "perdure/worker";

const work = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const approval = defineHook({ schema: z.object({ approved: z.boolean() }) });

async function report(message: string) {
  const writer = getWritable().getWriter();
  await writer.write({ message });
  writer.releaseLock();
}

async function reserveStock(items: string[]) {
  "use step";
  await work(260);
  await report("Stock is reserved");
  return new Map(items.map((item) => [item, "warehouse 2"]));
}

async function checkFraud(orderId: string) {
  "use step";
  await work(410);
  return { orderId, score: 0.02 };
}

async function chargeCard(orderId: string, cents: number) {
  "use step";
  await work(220);
  if (getStepMetadata().attempt === 1) throw new RetryableError("The gateway timed out", { retryAfter: 250 });
  return { chargeId: `ch_${orderId}`, cents, capturedAt: new Date() };
}

async function bookCourier(orderId: string) {
  "use step";
  await work(330);
  await report("The courier is booked");
  return `TRK-${orderId}`;
}

export async function fulfilOrder(order: { id: string; items: string[] }) {
  "use workflow";
  await Promise.all([reserveStock(order.items), checkFraud(order.id)]);
  await chargeCard(order.id, 12_900);
  const hook = approval.create({ token: `approve-${order.id}` });
  const { approved } = await hook;
  hook.dispose();
  const tracking = await bookCourier(order.id);
  await sleep("3 days");
  return { approved, tracking };
}

export async function echo(value: unknown) {
  "use workflow";
  return value;
}

export async function richValues() {
  "use workflow";
  const loop: any = { name: "loop" };
  loop.self = loop;
  const stock = new Map([["bolts", 12n]]);
  return { stock, tags: new Set(["a"]), at: new Date(0), bytes: new Uint8Array([202, 254]), nothing: undefined, loop };
}

async function explode(message: string) {
  "use step";
  throw Object.assign(new FatalError(message, { cause: new RangeError("the root cause") }), { invoice: 42 });
}

export async function failing(message: string) {
  "use workflow";
  await explode(message);
}

export async function parent() {
  "use workflow";
  const child = await start(echo, ["from the parent"]);
  return await child.returnValue;
}

let isMailDown = true;

async function sendInvoice(customer: { id: string; email?: string }) {
  "use step";
  const fallback = isMailDown ? undefined : "accounts@example.com";
  return ((customer.email ?? fallback) as string).toLowerCase();
}
sendInvoice.maxRetries = 0;

export async function invoice(customer: { id: string; email?: string }) {
  "use workflow";
  await draw();
  return await sendInvoice(customer);
}

/** Waits for one child that fails and one that has a child of its own, and leaves a third to fail by itself. */
export async function closeMonth() {
  "use workflow";
  const runs = [await start(invoice, [{ id: "awaited" }]), await start(parent)];
  await start(failing, ["unwatched"]);
  await Promise.allSettled(runs.map((run) => run.returnValue));
}

async function saveRow(row: { sku: string; quantity: number }) {
  "use step";
  if (row.quantity === 13) throw new FatalError("Unlucky");
}

export async function importRows(count: number) {
  "use workflow";
  await draw();
  for (let n = 0; n < count; n++) await saveRow({ sku: `SKU-${await double(n)}`, quantity: n }).catch(() => {});
}

async function double(n: number) {
  "use step";
  return n * 2;
}

export async function manySteps(count: number) {
  "use workflow";
  return (await Promise.all(Array.from({ length: count }, (_, n) => double(n)))).length;
}

async function draw() {
  "use step";
  return crypto.randomUUID();
}

export async function twoDraws() {
  "use workflow";
  return [await draw(), await draw()];
}

async function say(text: string) {
  "use step";
  await report(text);
}

export async function chatter(token: string) {
  "use workflow";
  await say(token);
  for await (const text of createHook<string>({ token })) await say(text);
}

export async function laps(token: string, lap = 1) {
  "use workflow";
  await double(lap);
  await createHook({ token });
  return continueAsNew(token, lap + 1);
}

export async function family(key: string, isChild = false) {
  "use workflow";
  if (!isChild) await (await start(family, [key, true])).returnValue;
}
family.concurrency = { limit: 1, key: (key: string) => key };

class Billing extends WorkflowEntrypoint {
  async run(event, step) {
    await step.do("draft invoice", async () => event.payload);
    return (await step.waitForEvent("await payment", { type: "paid", timeout: "1 day" })).payload;
  }
}

bindWorkflow("BILLING", Billing);

const authorize = (_: Request, c) => getCookie(c, "role") === "admin";

const app = new Hono()
  .post("/mend", (c) => {
    isMailDown = false;
    return c.json({});
  })
  .route("/", workflowRouter())
  .route("/admin", workflowRouter({ authorize, token: false }))
  .route("/closed", workflowRouter({ token: false }));

export default { fetch: app.fetch, scheduled: workflowSchedules({ "0 6 1 * *": closeMonth }) };
