export interface Finding {
  check: string;
  status: "ok" | "warning" | "failed";
  /** What was measured, or what went wrong. */
  detail: string;
  ms?: number;
  fix?: string;
}

export const passed = (check: string, detail: string, ms?: number): Finding => ({
  check,
  status: "ok",
  detail,
  ms: ms === undefined ? undefined : Math.max(0, Math.round(ms)),
});

export const warning = (check: string, detail: string, fix: string): Finding => ({
  check,
  status: "warning",
  detail,
  fix,
});
export const failed = (check: string, detail: string, fix: string): Finding => ({
  check,
  status: "failed",
  detail,
  fix,
});

export const SEE_LOGS = "Run `npx wrangler tail` beside this command: the Worker's log has the cause.";
