import { execFile } from "node:child_process";

/** In a process of its own, since the simulator takes over the clock and the timers. */
export function simulate(...args) {
  return new Promise<{ code; stdout; stderr }>((resolve) => {
    execFile(
      process.execPath,
      [`${import.meta.dirname}/main.ts`, ...args],
      { timeout: 230_000 },
      (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr }),
    );
  });
}
