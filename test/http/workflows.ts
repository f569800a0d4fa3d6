import { WorkflowEntrypoint } from "cloudflare:workers";
import { bindWorkflow } from "perdure/worker";
import { cancelled, createHook, createWebhook, defineHook, FatalError, getWritable, sleep } from "workflow";
import { type Run, start } from "workflow/api";
import * as z from "zod/mini";
import "./namesake.ts";

export async function echo(value?: unknown) {
  "use workflow";
  return value;
}

export async function twin() {
  "use workflow";
  return "this twin";
}

async function draw() {
  "use step";
  return crypto.randomUUID();
}

export async function draws(count: number) {
  "use workflow";
  const drawn: string[] = [];
  while (drawn.length < count) drawn.push(await draw());
  return drawn;
}

async function filler(length: number) {
  "use step";
  return "x".repeat(length);
}

export async function bulky(lengths: number[]) {
  "use workflow";
  for (const length of lengths) await filler(length);
}

async function explode() {
  "use step";
  throw Object.assign(new FatalError("declined", { cause: new RangeError("too much") }), { invoice: 42 });
}

export async function failing() {
  "use workflow";
  await explode();
}

export async function sleeper() {
  "use workflow";
  await Promise.all([sleep("1h"), sleep("2h")]);
  return "awake";
}

export async function tidy() {
  "use workflow";
  return `tidied after ${await cancelled()}`;
}

const note = defineHook({ schema: z.object({ text: z.string() }) });

export async function notes(token: string) {
  "use workflow";
  const texts: string[] = [];
  for await (const { text } of note.create({ token, metadata: { since: new Date(0) } })) {
    if (text === "stop") return texts;
    texts.push(text);
  }
}

export async function anyPayload(token: string) {
  "use workflow";
  return { payload: await createHook({ token }) };
}

async function write(chunk: unknown, namespace?: string) {
  "use step";
  const writer = getWritable({ namespace }).getWriter();
  await writer.write(chunk);
  writer.releaseLock();
}

export async function relay(token: string, first: unknown[], namespace?: string) {
  "use workflow";
  for (const chunk of first) await write(chunk, namespace);
  if (token) await write(await createHook({ token }), namespace);
}

async function mirror(request: Request & { respondWith(response: Response): Promise<void> }) {
  "use step";
  const headers = [
    ["x-seen", `${request.method} ${new URL(request.url).search} ${request.headers.get("x-signature")}`],
    ["set-cookie", "a=1"],
    ["set-cookie", "b=2"],
  ];
  await request.respondWith(new Response(await request.arrayBuffer(), { status: 203, headers }));
}

export async function mirroring(token: string) {
  "use workflow";
  for await (const request of createWebhook({ token, respondWith: "manual" })) await mirror(request);
}

export async function webhookUrl() {
  "use workflow";
  return createWebhook().url;
}

class Billing extends WorkflowEntrypoint {
  async run(event, step) {
    const draft = await step.do("draft", async () => crypto.randomUUID());
    const paid = [];
    while (paid.length < event.payload.payments) paid.push((await step.waitForEvent("pay", { type: "paid" })).payload);
    return { draft, params: event.payload, paid };
  }
}

export const billing = bindWorkflow("BILLING", Billing);

export async function parked(token: string) {
  "use workflow";
  return await createHook({ token });
}

export async function upgrader(run: Run) {
  "use workflow";
  return run.upgrade();
}

async function take(_: unknown) {
  "use step";
}

export async function passing(values: unknown[]) {
  "use workflow";
  for (const value of values) await take(value);
}

export async function guardian() {
  "use workflow";
  await (await start(failing)).returnValue.catch(() => {});
}

export async function authorization({ headers, n }: { headers: Headers; n: number }) {
  "use workflow";
  return `${headers.get("authorization")} ${n}`;
}
