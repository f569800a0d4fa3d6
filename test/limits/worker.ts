import { env } from "cloudflare:workers";
import { WorkflowRunObject as RunObject, workflowRouter } from "perdure/worker";
import { tapDatabase, tapStorage } from "../support/taps.ts";
import { guardCall, guardStatement } from "./guard.ts";
import { noteAlarm } from "./stand-ins.ts";

tapDatabase((env as any).WORKFLOW_INDEX, ({ sql, bindings }) => guardStatement(sql, bindings));

export class WorkflowRunObject extends RunObject {
  constructor(ctx, environment) {
    super(ctx, environment);
    tapStorage(ctx.storage, { query: guardStatement });
  }

  async call(runId, method, request) {
    return guardCall(method, await super.call(runId, method, guardCall(method, request)));
  }

  alarm(info) {
    noteAlarm();
    return super.alarm(info);
  }

  session(runId) {
    return (method, request) => this.call(runId, method, request);
  }
}

export default workflowRouter();
