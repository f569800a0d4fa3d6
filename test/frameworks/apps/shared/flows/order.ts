// Outside every framework's source folder, on purpose.
import "server-only";
import { env } from "cloudflare:workers";
import { createWebhook, defineHook, getWritable } from "workflow";
import { Money } from "./money";
import { readSettings } from "./settings";

const version = 1;

const validate = (value: any) => (typeof value?.by === "string" ? { value } : { issues: [{ message: "Who by?" }] });
export const approval = defineHook<{ by: string }>({ schema: { "~standard": { validate } } });

export async function order(id: string, price: Money) {
  "use workflow";
  const webhook = createWebhook();
  await announce(webhook.url);
  const paid = await (await webhook).text();
  const { by } = await approval.create({ token: `approval:${id}` });
  return { version, paid, by, total: await double(price), settings: await readSettings(), greeting: await greet() };
}

async function announce(url: string) {
  "use step";
  await getWritable<string>().getWriter().write(url);
}

async function double(price: Money) {
  "use step";
  return new Money(price.cents * 2);
}

export async function greet() {
  "use step";
  return Buffer.from((env as any).GREETING).toString();
}
