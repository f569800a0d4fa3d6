// Waits for a payment provider's webhook. Its URL is public, so only a request with a good signature counts.
import { env } from "cloudflare:workers";
import { createWebhook, FatalError, type RequestWithResponse, sleep } from "workflow";
import * as z from "zod/mini";

const paidEvent = z.object({ invoiceId: z.string(), cents: z.int() });

export async function payment(invoiceId: string) {
  "use workflow";
  using webhook = createWebhook({ respondWith: "manual" });
  await requestPayment(invoiceId, webhook.url);

  const overdue = sleep("7 days");
  for (;;) {
    const request = await Promise.race([webhook, overdue]);
    if (!request) return { invoiceId, status: "unpaid" };
    const cents = await receive(request, invoiceId);
    if (cents !== undefined) return { invoiceId, status: "paid", cents };
  }
}

export async function requestPayment(invoiceId: string, callbackUrl: string) {
  "use step";
  // Fails now, and not when the money has been sent, if there is no secret.
  await signingKey();
  console.log(`Invoice ${invoiceId} awaits its payment at ${callbackUrl}`);
}

/** Answers the caller, and gives the amount if the request is genuine. */
async function receive(request: RequestWithResponse, invoiceId: string) {
  "use step";
  const body = await request.arrayBuffer();
  if (!(await isSigned(body, request.headers.get("x-signature")))) {
    await request.respondWith(new Response("The signature is wrong.", { status: 401 }));
    return undefined;
  }
  const { data: event } = paidEvent.safeParse(await new Response(body).json().catch(() => undefined));
  // A genuine event for another invoice must not settle this one.
  if (event?.invoiceId !== invoiceId) {
    await request.respondWith(new Response("This is not a payment of this invoice.", { status: 422 }));
    return undefined;
  }
  await request.respondWith(new Response(null, { status: 204 }));
  return event.cents;
}

/** The signature is the HMAC-SHA256 of the body, in hex. `verify` compares in constant time. */
async function isSigned(body: ArrayBuffer, signature: string | null): Promise<boolean> {
  if (!signature || !/^[0-9a-f]{64}$/i.test(signature)) return false;
  return crypto.subtle.verify("HMAC", await signingKey(), Uint8Array.fromHex(signature), body);
}

function signingKey(): Promise<CryptoKey> {
  if (!env.PAYMENT_WEBHOOK_SECRET) throw new FatalError("Set the secret PAYMENT_WEBHOOK_SECRET.");
  const secret = new TextEncoder().encode(env.PAYMENT_WEBHOOK_SECRET);
  return crypto.subtle.importKey("raw", secret, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
}
