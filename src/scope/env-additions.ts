// What Perdure adds to `env`. A deploy that changes only bindings can give a running isolate a new `env` without loading
// its modules again, so the additions are made whenever Perdure is handed one.

const additions = new Map<string, (env: object) => void>();

export function keepInEnv(name: string, add: (env: object) => void): void {
  additions.set(name, add);
}

export function completeEnv(env: unknown): void {
  if (typeof env === "object" && env !== null) for (const add of additions.values()) add(env);
}
