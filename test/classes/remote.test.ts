import { env } from "cloudflare:workers";
import { getWorld } from "perdure/runtime";
import { bindWorkflow } from "perdure/worker";
import { afterEach, describe, expect, test } from "vitest";
import { resetTime, unique, until } from "../support/runs.ts";
import { DAY, elapse, ending, evict, outputOf, reach } from "./flows.ts";

afterEach(resetTime);

const notesOf = async (instance) => [...(await env.REMOTE_WORKER.notes(instance.id))];

describe.each(["REMOTE_WORKFLOW", "REMOTE_WORKER"])("run() behind the service binding %s", (name) => {
  /** Starts a script, and counts the calls to the other Worker that are open. */
  async function watched(script: string) {
    let open = 0;
    const service = {
      async run(event, step) {
        open++;
        return env[name].run(event, step).finally(() => open--);
      },
    };
    const instance = await bindWorkflow(`WATCHED_${unique()}`, service).create({ params: script });
    const closed = () => until(() => open === 0);
    /** The call ends at the first alarm that finds the run quiet. */
    const rest = () => until(() => open === 0 || elapse(instance, 10_000));
    async function park() {
      await reach(instance, "waiting");
      expect(open).toBeGreaterThan(0);
      await rest();
      await evict(instance);
    }
    return { instance, closed, rest, park };
  }

  test("has callbacks, dynamic delays, errors, values and streams", async () => {
    const instance = await bindWorkflow(`TOUR_${name}`, env[name]).create({ params: "tour" });
    expect(await outputOf(instance)).toEqual({
      value: new Map([["at", new Date(2)]]),
      refusal: "NonRetryableError: no",
      text: "bytes",
      timeout: "WorkflowTimeoutError: Execution timed out after 5ms",
    });
    expect(await notesOf(instance)).toEqual(["delay 1 RangeError: hiccup", "refused"]);
  });

  test("keeps no call open while parked, sees no failure, and goes on after eviction", async () => {
    const { instance, park, closed } = await watched("park");
    await park();
    await instance.trigger("go", "done");
    expect(await outputOf(instance)).toBe("done");
    await closed();
    expect(await notesOf(instance)).toEqual(["book"]);
  });

  test("parks between retries", async () => {
    const { instance, park } = await watched("retry");
    await park();
    await elapse(instance, DAY);
    expect(await outputOf(instance)).toBe(2);
    expect(await notesOf(instance)).toEqual([]);
  });

  test("is rolled back when it throws", async () => {
    const { instance, park, closed } = await watched("park");
    await park();
    await instance.trigger("go", "fail");
    expect((await ending(instance)).error).toEqual({ name: "TypeError", message: "changed my mind" });
    await closed();
    // A replay throws, and so reports, again.
    const notes = [...new Set(await notesOf(instance))];
    expect(notes).toEqual(["book", "reported TypeError: changed my mind", "undo 12C TypeError"]);
  });

  test("is rolled back when it is terminated, and sees no failure", async () => {
    const { instance, park, closed } = await watched("park");
    await park();
    await instance.terminate({ rollback: true });
    await closed();
    expect(await notesOf(instance)).toEqual(["book", "undo 12C Terminated"]);
  });

  test("has its call ended by a pause, even with a step waiting to start", async () => {
    const { instance, rest } = await watched("dawdle");
    await instance.pause();
    await until(async () => (await getWorld().steps.list({ runId: instance.runId })).data.length > 0);
    await rest();
    await instance.resume();
    await instance.trigger("go", "done");
    expect(await outputOf(instance)).toBe("done");
    expect(await notesOf(instance)).toEqual(["book"]);
  });
});
