import { registerHooks } from "node:module";

/** Bugs that the simulator must catch, each as an edit to one file of the engine. */
export const PLANTED: Record<string, [file: string, from: string, to: string]> = {
  "a step starts before its attempt is durable": ["engine/attempts.ts", "await this.#run.host.store.sync();", ""],
  "no watchdog follows a write": [
    "engine/schedule.ts",
    "this.#expiry() : host.clock.now() + WATCHDOG_MS",
    "this.#expiry() : NEVER",
  ],
  "a repeated request is not recognized": ["journal/fold.ts", "state.keys.add(entry.key);", ";"],
  "a token is taken without asking its holder": ["engine/outbox.ts", "if (isRival && ", "if (false && "],
  "deliveries share a turn": [
    "engine/run.ts",
    "while (this.#runSlice()) await this.host.clock.nextTurn();",
    "while (this.#runSlice()) await (this.execution?.isReplaying ? 0 : this.host.clock.nextTurn());",
  ],
  "continueAsNew drops unread payloads": ["engine/generations.ts", "op.payloads.slice(taken)", "[]"],
  "a failed report counts as made": [
    "engine/outbox.ts",
    "await host.index.report(",
    "await ((report) => host.index.report(report).catch(() => {}))(",
  ],
};

/** Edits the file as it is loaded. */
export function plant(name: string) {
  const [file, from, to] = PLANTED[name];
  registerHooks({
    load(url, context, next) {
      const loaded = next(url, context);
      if (!url.endsWith(`/src/${file}`)) return loaded;
      const source = String(loaded.source);
      if (!source.includes(from)) throw new Error(`The bug "${name}" no longer fits ${file}.`);
      return { ...loaded, source: source.replace(from, to) };
    },
  });
}
