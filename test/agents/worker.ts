import { Agent } from "agents";

export { WorkflowRunObject } from "perdure/worker";

/** Keeps what it hears in storage, so that it outlasts a reset. */
export class Desk extends Agent {
  static options = { sendIdentityOnConnect: false };
  initialState = { phase: "idle" };

  heard() {
    return this.ctx.storage.kv.get("heard") ?? [];
  }

  hear(id, ...what) {
    this.ctx.storage.kv.put("heard", [...this.heard(), this.getWorkflow(id) ? what : ["untracked", ...what]]);
  }

  async onWorkflowProgress(_name, id, progress) {
    this.hear(id, "progress", progress);
  }

  async onWorkflowEvent(_name, id, event) {
    this.hear(id, "event", event);
  }

  async onWorkflowComplete(_name, id, result) {
    this.hear(id, "complete", result);
  }

  async onWorkflowError(_name, id, error) {
    this.hear(id, "error", error);
  }

  double(n) {
    return n * 2;
  }

  async reset() {
    await this.ctx.storage.sync();
    this.ctx.abort("a planned reset");
  }
}

export default {};
