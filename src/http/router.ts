import { Hono } from "hono";
import { resumeWebhook } from "../client/hooks.ts";
import { HookNotFoundError } from "../codec/errors.ts";
import { WEBHOOK_PATH } from "../directives/create-hook.ts";

export function workflowRouter(): Hono {
  return new Hono().all(`${WEBHOOK_PATH}:token`, (c) =>
    resumeWebhook(c.req.param("token"), c.req.raw).catch((error) => {
      if (HookNotFoundError.is(error)) return c.notFound();
      throw error;
    }),
  );
}
