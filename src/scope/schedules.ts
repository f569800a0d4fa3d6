/** The Cron Triggers that were given to `workflowSchedules`, by workflow id or binding name. */
export const declaredSchedules = new Map<string, string[]>();

export function declareSchedule(workflow: string, cron: string): void {
  const known = declaredSchedules.get(workflow) ?? [];
  if (!known.includes(cron)) declaredSchedules.set(workflow, [...known, cron]);
}
