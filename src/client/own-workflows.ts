/** The workflow with which `perdure doctor` tries a Worker out. */
export const PROBE_WORKFLOW = "workflow//perdure//doctorProbe";
export const BULK_WORKFLOW = "workflow//perdure//bulk";

/** These are none of the app's, and are kept out of its lists, counts and lifecycle hooks. */
export const OWN_WORKFLOWS: readonly string[] = [PROBE_WORKFLOW, BULK_WORKFLOW];
