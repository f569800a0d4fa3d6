// An app that fails in every way. Each line that a stack must name ends in a comment that labels it.

export const sources = (release: string, shift = 0): Record<string, string> => {
  const padding = "// A later release has more lines.\n".repeat(shift);
  return {
    "package.json": JSON.stringify({ type: "module" }),
    "src/index.ts": `import { bindWorkflow, workflowRouter } from "perdure/worker";
import { Flow } from "./flow";
import "./orders";
export { WorkflowRunObject } from "perdure/worker";
bindWorkflow("FLOW", Flow);
export default workflowRouter();
`,
    "src/lib (old)/cärds.ts": `\uFEFF${padding}export interface Order {
  card?: { number: string };
}

export enum Kind {
  Debit,
  Credit,
}

export function numberOf(order: Order): string {
  const note = "é😀"; return note && order.card!.number; // helper
}
`.replaceAll("\n", "\r\n"),
    "src/orders.ts": `${padding}import { parse } from "parser";
import { FatalError, createHook } from "workflow";
import { resumeHook } from "workflow/api";
import { numberOf } from "./lib (old)/cärds";

type Way = string;

function refuse(text: string): never {
  throw new RangeError(text); // refuse
}

async function work(way: Way, secret: string) {
  "use step";
  const env = { way, version: "${release}" };
  if (way === "helper") return numberOf({}) + env; // calls helper
  if (!(way !== "first")) {
    refuse(secret); // first
  } else if (way === "second") {
    refuse(way); // second
  }
  if (way === "package") return [secret].map((text) => parse(text)); // calls package
  if (way === "refusal") await resumeHook("nobody", 1); // refusal
  if (way === "defined" && BUILT_FOR !== "nobody") throw new Error(BUILT_FOR); // defined
  try {
    await Promise.resolve() // awaits json
      .then(() => JSON.parse(secret)) // json
      .finally(() => {});
  } catch (cause) {
    const other = new TypeError("other"); // member
    throw new AggregateError([other], "both", { cause }); // group
  }
}
work.maxRetries = 0;

export async function order(way: Way, secret: string, token?: string) {
  "use workflow";
  if (token) await createHook({ token });
  if (way === "workflow") return numberOf({}); // workflow
  if (way === "nested") {
    const inner = async () => {
      "use step";
      throw new FatalError(way); // nested
    };
    return inner();
  }
  if (way !== "wrapped") return work(way, secret);
  await work("helper", secret).catch((cause) => { // awaits wrap
    throw new Error("wrapped", { cause }); // wraps
  });
}
`,
    "src/flow.ts": `${padding}import { WorkflowEntrypoint } from "cloudflare:workers";
import { numberOf } from "./lib (old)/cärds";

export class Flow extends WorkflowEntrypoint {
  async run({ payload }: any, step: any) {
    if (payload.waits) await step.waitForEvent("go", { type: "go" });
    if (payload.way === "run") throw new Error("${release}"); // class run
    await step.do("read", { retries: { limit: 0, delay: 1 } }, async () => {
      return numberOf({}).length; // class step
    });
  }
}
`,
    "node_modules/parser/package.json": JSON.stringify({ name: "parser", version: "1.0.0", type: "module" }),
    "node_modules/parser/index.js": `export function parse() { throw new SyntaxError("unreadable"); }`,
  };
};

const HELPER = ["helper", "number;"];

/** For each way of failing, the app's frames in each of the errors, as the label of a line and the text at the column. */
export const FAILURES: Record<string, string[][][]> = {
  helper: [[HELPER, ["calls helper", "numberOf"]]],
  first: [
    [
      ["refuse", "new"],
      ["first", "refuse"],
    ],
  ],
  second: [
    [
      ["refuse", "new"],
      ["second", "refuse"],
    ],
  ],
  package: [
    [
      ["calls package", "parse"],
      ["calls package", "map"],
    ],
  ],
  refusal: [[["refusal", "await"]]],
  defined: [[["defined"]]],
  group: [
    [["group", "new"]],
    [
      ["json", "parse"],
      ["awaits json", "await"],
    ],
    [["member"]],
  ],
  workflow: [[HELPER, ["workflow"]]],
  nested: [[["nested"]]],
  wrapped: [
    [
      ["wraps", "new"],
      ["awaits wrap", "await"],
    ],
    [HELPER, ["calls helper", "numberOf"]],
  ],
  "class run": [[["class run", "new"]]],
  "class step": [[HELPER, ["class step", "numberOf"]]],
};

/** Without a text, the column is left open. */
export function placeOf(files: Record<string, string>, [label, text]: string[]): string {
  for (const [file, code] of Object.entries(files)) {
    const lines = code.split(/\r?\n/);
    const at = lines.findIndex((line) => line.endsWith(`// ${label}`));
    if (at >= 0) return `${file}:${at + 1}:${text ? lines[at].lastIndexOf(text, lines[at].indexOf("//") - 1) + 1 : ""}`;
  }
  throw new Error(`No line is labelled ${label}.`);
}
