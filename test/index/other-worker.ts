// A second Worker in the same isolate: objects of its own, and the same database.
import { env, withEnv } from "cloudflare:workers";
import { WorkflowRunObject } from "perdure/worker";

export const inOtherWorker = <Result>(work: () => Result): Result =>
  withEnv({ ...env, WORKFLOW_RUNS: (env as any).OTHER_RUNS }, work) as Result;

export class OtherRunObject extends WorkflowRunObject {
  override call(runId: string, method: string, request: unknown) {
    return inOtherWorker(() => super.call(runId, method, request));
  }

  override revive() {
    return inOtherWorker(() => super.revive());
  }

  override alarm(info?: AlarmInvocationInfo) {
    return inOtherWorker(() => super.alarm(info));
  }
}
