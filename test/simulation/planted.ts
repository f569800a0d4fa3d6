import { registerHooks } from "node:module";

/** Bugs that the simulator must catch, each as an edit to one file of the engine. */
export const PLANTED = {
  "a step starts before its attempt is durable": {
    edit: ["engine/attempts.ts", "await this.#run.host.store.sync();", ""],
    symptom: /before its attempt was durable/,
  },
  "no watchdog follows a write": {
    edit: ["engine/schedule.ts", "this.#expiry() : host.clock.now() + WATCHDOG_MS", "this.#expiry() : NEVER"],
    symptom: /no alarm will come|stuck/,
  },
  "a repeated request is not recognized": {
    edit: ["journal/fold.ts", "state.keys.add(entry.key);", ";"],
    symptom: /lost, doubled or out of order/,
  },
  "a token is taken though its holder still has it": {
    edit: ["engine/outbox.ts", "if (answer.stands)", "if (false)"],
    symptom: /two owners/,
  },
  "a replay delivers without letting the code settle": {
    edit: [
      "engine/run.ts",
      "await this.host.clock.nextTurn();",
      "await (this.execution?.isReplaying ? 0 : this.host.clock.nextTurn());",
    ],
    symptom: /stalled|decided differently|does not replay/,
  },
  "continueAsNew drops unread payloads": {
    edit: ["engine/generations.ts", "op.payloads.slice(taken)", "[]"],
    symptom: /lost, doubled or out of order|stuck/,
  },
  "a failed report counts as made": {
    edit: [
      "engine/outbox.ts",
      "await host.index.report(",
      "await ((report) => host.index.report(report).catch(() => {}))(",
    ],
    symptom: /index has not caught up/,
  },
};

/** Edits the file as it is loaded. */
export function plant(name: string) {
  const [file, from, to] = PLANTED[name].edit;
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
