export { WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "./codec/references.ts";
