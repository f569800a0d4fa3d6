import { start } from "workflow/api";
import { greet } from "./greet.ts";

export { WorkflowRunObject } from "perdure/worker";

export default { fetch: async () => new Response(await (await start(greet, ["world"])).returnValue) };
