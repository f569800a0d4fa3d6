export {
  hydrateData,
  hydrateResourceIO,
  observabilityRevivers,
  parseClassName,
  parseStepName,
  parseWorkflowName,
  type Revivers,
} from "./client/observability.ts";
