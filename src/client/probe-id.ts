/** The workflow with which `perdure doctor` tries a Worker out. It is none of the app's, and is kept out of its sight. */
export const PROBE_WORKFLOW = "workflow//perdure//doctorProbe";
