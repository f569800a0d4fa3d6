// The code that the fixtures' runs belong to. Add to it, but keep its name and what each existing wait does:
// old fixtures are replayed against it.
import { WorkflowEntrypoint } from "cloudflare:workers";
import { continueAsNew, createHook, createWebhook, getStepMetadata, getWritable, RetryableError, sleep } from "perdure";
import { start } from "perdure/api";
import { WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "perdure/serde";
import { bindWorkflow } from "perdure/worker";

export const KEY = "the key with which fixtures are encrypted";
export const HOUR = 3_600_000;

// @perdure-shared
export const stage = {
  /** Makes a workflow disagree with its history. */
  isChanged: false,
  /** The kinds of run whose first step has been executed in this process. */
  begun: new Set<string>(),
};

export class Money {
  cents: bigint;

  constructor(cents) {
    this.cents = cents;
  }

  static [WORKFLOW_SERIALIZE](money) {
    return money.cents;
  }

  static [WORKFLOW_DESERIALIZE](cents) {
    return new Money(cents);
  }
}

export const richValue = () => ({
  builtIns: [undefined, Number.NaN, -0, new Date(86_400_000), new Map([[1, new Set("a")]]), /a/g, "<é \ud800>"],
  bytes: Uint16Array.of(1, 2, 3),
  error: Object.assign(new RangeError("too far", { cause: "why" }), { code: 7, stack: "left out" }),
  money: new Money(12n),
});

/** Text too long to stay in the log's row, and bytes that take two rows. */
export const largeValue = () => ({ text: "x".repeat(40_000), bytes: new Uint8Array(1_100_000).fill(5, -3) });

async function begin(kind, drawn?) {
  "use step";
  stage.begun.add(kind);
  return { drawn, value: kind.endsWith("values") ? richValue() : kind.endsWith("large") ? largeValue() : "first" };
}

async function failFirst(how, attempt) {
  if (attempt > 1) return `attempt ${attempt}`;
  if (how === "step") await scheduler.wait(HOUR);
  throw Object.assign(new RetryableError("later", { retryAfter: HOUR }), { stack: "left out" });
}

async function unlucky(how) {
  "use step";
  return failFirst(how, getStepMetadata().attempt);
}

async function answer(request) {
  "use step";
  await request.respondWith(new Response("answered"));
  return `${request.method} ${request.headers.get("x-from")} ${await request.text()}`;
}

async function write(...chunks) {
  "use step";
  const writer = getWritable().getWriter();
  for (const chunk of chunks) await writer.write(chunk);
}

async function source() {
  "use step";
  return new Response("streamed").body;
}

async function drain(stream) {
  "use step";
  return new Response(stream).text();
}

const reasonOf = (signal) =>
  new Promise((resolve) => (signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve))).then(
    () => signal.reason,
  );

async function waitIn(kind, signals) {
  switch (kind) {
    case "signal": {
      const [early, late] = [new AbortController(), new AbortController()];
      const child = await start(parked, ["signal-itself", [early.signal, late.signal]]);
      early.abort("sent early");
      late.abort(await createHook({ token: kind }));
      return (await child.returnValue).last;
    }
    case "signal-itself":
      createHook({ token: kind });
      return (await Promise.all(signals.map(reasonOf))).join();
    case "sleep":
    case "paused":
      return sleep(HOUR);
    case "retry":
    case "step":
      return unlucky(kind);
    case "generated-hook":
      return createHook({ metadata: "about" });
    case "manual-webhook": {
      const request = await createWebhook({ token: kind, respondWith: "manual" });
      await sleep(HOUR);
      return answer(request);
    }
    case "child":
      return (await (await start(parked, ["child-itself"])).returnValue).last;
    case "stalled":
      await (stage.isChanged ? write() : begin(kind));
      return createHook({ token: kind });
    case "stream": {
      await write("before", new Uint8Array(3000));
      const stream = await source();
      await write(await createHook({ token: kind }));
      return drain(stream);
    }
    case "custom-hook":
    case "child-itself":
    case "values":
    case "large":
      return createHook({ token: kind });
  }
}

export async function parked(kind, signals?) {
  "use workflow";
  const drawn = [Math.random(), crypto.randomUUID(), ...crypto.getRandomValues(new Uint8Array(2)), Date.now()];
  const first = await begin(kind, drawn);
  return { first: first.value, isRepeatable: String(drawn) === String(first.drawn), last: await waitIn(kind, signals) };
}

/** Its second generation is parked with a payload that the first was sent and did not read. */
export async function continued(generation) {
  "use workflow";
  const hook = createHook({ token: "continued" });
  if (generation === 0) {
    await sleep(HOUR);
    return continueAsNew(1);
  }
  const { value } = await begin("continued");
  await sleep(HOUR);
  return { first: value, isRepeatable: true, last: await hook };
}

async function inLine() {
  "use step";
  return "had its turn";
}
inLine.throttle = { limit: 1, per: HOUR };

/** One holds the only place and waits on a hook. The other waits for that place, and then for the step's. */
export async function taking(kind) {
  "use workflow";
  const { value } = await begin(kind);
  const last = await inLine();
  if (kind.endsWith("itself")) await createHook({ token: kind });
  return { first: value, isRepeatable: true, last };
}
taking.concurrency = 1;

class Parked extends WorkflowEntrypoint {
  async run({ payload: { kind } }, step) {
    const { value } = await step.do("begin", () => begin(`class-${kind}`));
    return { first: value, isRepeatable: true, last: await this.waitIn(kind, step) };
  }

  async waitIn(kind, step) {
    const event = async () => (await step.waitForEvent("news", { type: "news", timeout: "100 years" })).payload;
    const config = { retries: { limit: 1, delay: kind === "step" ? 1 : HOUR }, timeout: "100 years" };
    if (["sleep", "paused", "early-event"].includes(kind)) await step.sleep("rest", HOUR);
    if (["event", "early-event", "values", "large"].includes(kind)) return event();
    if (kind === "retry" || kind === "step") return step.do("try", config, ({ attempt }) => failFirst(kind, attempt));
    if (kind !== "stream") return undefined;
    const stream = await step.do("source", source);
    await step.do("before", () => write("before", new Uint8Array(3000)));
    const chunk = await event();
    await step.do("after", () => write(chunk));
    return step.do("drain", () => drain(stream));
  }
}

export const instances = bindWorkflow("PARKED", Parked);
