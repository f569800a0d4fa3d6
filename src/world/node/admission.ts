// Whether a request to the app's route is a delivery from its Worker.
import { fromUtf8 } from "../../codec/bytes.ts";
import { messageOf } from "../../codec/errors.ts";
import { type Delivery, MEDIA_TYPE } from "../protocol.ts";
import { readAtMost, SIGNATURE_AGE_MS, SIGNATURE_HEADER, Signer } from "../wire.ts";
import type { Settings } from "./settings.ts";

/** The Worker sends none so large, so a stranger cannot make the app hold more. */
const DELIVERY_BYTES = 64 * 1024;

/** The Worker shows its text as the reason why the run has stalled. */
export const refusal = (status: number, message: string): Response =>
  new Response(message, { status, headers: { "content-type": MEDIA_TYPE, "x-content-type-options": "nosniff" } });

export class Admission {
  readonly #settings: Settings;
  #last: { token: string; signer: Signer } | undefined;
  /** The sendings that have been taken, each with the time after which its signature is too old anyway. */
  readonly #taken = new Map<string, number>();

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  async admit(request: Request): Promise<Delivery | Response> {
    const signature = request.headers.get(SIGNATURE_HEADER);
    if (request.method !== "POST" || !signature)
      return refusal(401, "This route takes only deliveries from the app's Worker.");
    const signer = this.#signer();
    if (!signer) return refusal(503, "The app has no usable WORKFLOW_API_TOKEN to check deliveries with.");
    const body = await readAtMost(request.body, DELIVERY_BYTES);
    const signedAt = body && (await signer.signedAt(body, signature));
    if (!body || signedAt === undefined)
      return refusal(401, "The delivery is not signed with the app's WORKFLOW_API_TOKEN.");
    if (Math.abs(Date.now() - signedAt) > SIGNATURE_AGE_MS) {
      return refusal(401, "The delivery was signed over five minutes from now, by the app's clock.");
    }
    const delivery: Delivery = JSON.parse(fromUtf8(body));
    return this.#isFirst(delivery, signedAt) ? delivery : refusal(409, "This delivery has been taken already.");
  }

  #signer(): Signer | undefined {
    try {
      const { token } = this.#settings;
      if (this.#last?.token !== token) this.#last = { token, signer: new Signer(token) };
      return this.#last.signer;
    } catch (error) {
      console.error(messageOf(error));
      return undefined;
    }
  }

  /** The Worker numbers its sendings, so a second of the same number is a copy that someone else has made. */
  #isFirst({ runId, id, sending }: Delivery, signedAt: number): boolean {
    for (const [name, until] of this.#taken) {
      if (until >= Date.now()) break;
      this.#taken.delete(name);
    }
    const name = `${runId} ${id} ${sending}`;
    if (this.#taken.has(name)) return false;
    this.#taken.set(name, signedAt + SIGNATURE_AGE_MS);
    return true;
  }
}
