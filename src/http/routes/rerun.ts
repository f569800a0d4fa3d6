import * as z from "zod/mini";
import { RunClient } from "../../client/transport.ts";
import { EntityConflictError } from "../../codec/errors.ts";
import { editedArguments } from "../edited-input.ts";
import { optional } from "../fields.ts";
import type { Json } from "../json-value.ts";
import { IDEMPOTENCY_HEADER, route } from "../route.ts";
import { startBody, startedReply, startWorkflow } from "./runs.ts";

export const rerunRun = route({
  name: "rerunRun",
  summary: "Start a new run of the same workflow, with this run's input or an edit of it",
  method: "POST",
  path: "/runs/:id/rerun",
  headers: IDEMPOTENCY_HEADER,
  body: z.strictObject({
    args: optional(z.array(z.unknown()), "The run's input as the API shows it, with any changes."),
    attributes: startBody.shape.attributes,
    startAt: startBody.shape.startAt,
  }),
  status: 201,
  reply: startedReply,
  async handle({ request, params: { id }, body }) {
    const client = new RunClient(id);
    const run = await client.call("describe", {});
    if (run.style === "world")
      throw new EntityConflictError("A World's run executes in its app. Start it again there.");
    const input = await client.load(run.input);
    const args = input === undefined ? body.args : editedArguments(input, body.args as Json[] | undefined);
    const own = Object.entries(run.attributes).filter(([key]) => !key.startsWith("$"));
    const attributes = body.attributes ?? Object.fromEntries(own);
    return startWorkflow(request, { workflow: run.workflowName, args, attributes, startAt: body.startAt });
  },
});
