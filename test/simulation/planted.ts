import { registerHooks } from "node:module";

/** Bugs that the simulator must catch, each as an edit to one file of the engine. */
export const PLANTED = {
  "a step starts before its attempt is durable": {
    edit: ["engine/attempts/attempts.ts", "await this.#ports.sync();", ""],
    symptom: /before its attempt was durable/,
  },
  "a class's code acts on a result whose transaction is not yet open": {
    edit: ["engine/storage/run-storage.ts", "this.#ports.store.openTransaction()", "{}"],
    symptom: /left the object before it was durable/,
  },
  "no watchdog stands for work that is under way": {
    edit: ["engine/duties.ts", "isAtWork ? now + WATCHDOG_MS : NEVER", "NEVER"],
    symptom: /no alarm will come|stuck/,
  },
  "a repeated request is not recognized": {
    edit: ["journal/fold.ts", "state.keys.add(entry.key);", ";"],
    symptom: /lost, doubled or out of order/,
  },
  "a token is taken though its holder still has it": {
    edit: ["engine/outbox/claims.ts", "if (answer.stands)", "if (false)"],
    symptom: /two owners/,
  },
  "a replay delivers without letting the code settle": {
    edit: [
      "engine/run.ts",
      "? undefined : this.clock.nextTurn();",
      "? undefined : runner.execution?.isReplaying ? Promise.resolve() : this.clock.nextTurn();",
    ],
    symptom: /stalled|decided differently|does not replay/,
  },
  "continueAsNew drops unread payloads": {
    edit: ["engine/carry-over.ts", "op.payloads.slice(taken)", "[]"],
    symptom: /lost, doubled or out of order|stuck/,
  },
  "a failed report counts as made": {
    edit: [
      "engine/outbox/calls.ts",
      "await index.report(",
      "await ((report) => index.report(report).catch(() => {}))(",
    ],
    symptom: /index has not caught up/,
  },
  "a sleep is counted from a clock that stood still": {
    edit: ["engine/workflow/timers.ts", "now - wait.at >= NOTICEABLE_LAG_MS", "false"],
    symptom: /early by the real clock/,
  },
  "a timeout is counted from a clock that stood still": {
    edit: ["engine/attempts/attempts.ts", "      attempt.countFrom(now);", ""],
    symptom: /timed out early/,
  },
  "a fan-out starts all at once": {
    edit: ["engine/attempts/admission.ts", " || this.#starting >= this.#batchSize", ""],
    symptom: /limit on CPU time/,
  },
  "fetches are not counted": {
    edit: ["engine/budget.ts", "this.#subrequests++;", ""],
    symptom: /let through to the limit/,
  },
  "a shared limit is held against the step": {
    edit: ["engine/attempts/failures.ts", "&& hasCompany &&", "&& false &&"],
    symptom: /has used up a retry/,
  },
  "deaths in workflow code are not counted": {
    edit: ["engine/workflow/crash-guard.ts", "deaths: deaths + 1", "deaths"],
    symptom: /replayed for ever/,
  },
  "any alarm tries a stalled run again": {
    edit: ["engine/workflow/crash-guard.ts", "return clock.now() < recoveryAt(", "return 0 > recoveryAt("],
    symptom: /does not back off|replayed for ever/,
  },
  "a sink waits on a timer": {
    edit: [
      "engine/waiters.ts",
      "if (!isReady()) await this.#wait(isReady, owner);",
      "while (!isReady()) await this.until(isReady, 20_000);",
    ],
    symptom: /kept awake by a timer/,
  },
  "the watchdog never stops": {
    edit: ["engine/duties.ts", "isAtWork ? now + WATCHDOG_MS : NEVER", "now + WATCHDOG_MS"],
    symptom: /kept awake by its alarm/,
  },
  "a run takes the newest code though its own is there": {
    edit: ["engine/workflow/pinning.ts", "newest?.followsLatest === true && ", ""],
    symptom: /left a version that the build has/,
  },
  "a run goes on with the newest code, and is not moved to it": {
    edit: ["engine/workflow/pinning.ts", "if (this.#trial) this.moveTo(", "if (this.#trial) void ("],
    symptom: /another version than its own/,
  },
  "a run stalls on a version that it was only trying": {
    edit: ["engine/workflow/pinning.ts", "return canGoBack;", "return false;"],
    symptom: /A run stalled/,
  },
  "a queue grants one place too many": {
    edit: ["queues/line.ts", "this.rate.limit - this.holders.size", "this.rate.limit + 1 - this.holders.size"],
    symptom: /than their (limit|throttle) allows/,
  },
  "a throttle's place is free as soon as it has been used": {
    edit: ["queues/queue.ts", "isUsed && now", "undefined"],
    symptom: /than their throttle allows/,
  },
  "a run that ends keeps its places": {
    edit: ["journal/tickets.ts", 'entry.type === "ended" || entry.type === "deleted"', "false"],
    symptom: /stuck|leaked/,
  },
  "a queue never doubts a place": {
    edit: ["queues/queue.ts", "if (declined.includes(holder.ticket))", "if (false)"],
    symptom: /stuck|leaked/,
  },
  "a restart forgets the places that it must give back": {
    edit: ["engine/lifecycle.ts", "carriedTickets(this.#loop.state, true)", "[]"],
    symptom: /stuck|leaked|with no place|than their limit allows/,
  },
  "an abort by workflow code is not recorded for its followers": {
    edit: ["engine/context.ts", 'loop.record({ type: "raised", id }, reason());', ""],
    symptom: /never reached the child/,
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
