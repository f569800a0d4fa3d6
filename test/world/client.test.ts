// `perdure/world` by itself, with a stand-in for the Worker.
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout as pause } from "node:timers/promises";
import { build } from "esbuild";
import { expect, onTestFinished, test, vi } from "vitest";
import { pack, toBase64, toUtf8 } from "../../src/codec/bytes.ts";
import { type Batch, MEDIA_TYPE } from "../../src/world/protocol.ts";
import { fromWire, SIGNATURE_HEADER, Signer, toWire } from "../../src/world/wire.ts";
import { ROOT, SDK } from "./install.ts";

const MEBIBYTE = 1024 * 1024;
const TOKEN = "token";

/** The World as it is in an app whose `@workflow/world` has this spec version. */
async function worldOn(specVersion: number, url: string): Promise<any> {
  const { outputFiles } = await build({
    entryPoints: [path.join(ROOT, "src/world/node/index.ts")],
    nodePaths: [path.join(SDK, "node_modules")],
    ...{ bundle: true, write: false, format: "esm", platform: "node", logLevel: "error" },
    plugins: [
      {
        name: "sdk",
        setup(plugin) {
          plugin.onResolve({ filter: /^@workflow\/world$/ }, () => ({ path: "world", namespace: "sdk" }));
          plugin.onLoad({ filter: /./, namespace: "sdk" }, () => ({
            contents: `export const SPEC_VERSION_CURRENT = ${specVersion};`,
          }));
        },
      },
    ],
  });
  const { createWorld } = await import(`data:text/javascript;base64,${toBase64(outputFiles[0].contents)}`);
  const world = createWorld({ url, token: TOKEN, appUrl: "https://app.test" });
  onTestFinished(() => world.close());
  return world;
}

/** It takes its time to accept every call, and notes the most that it has had to hold. */
async function slowWorker() {
  const seen = { url: "", batches: [] as any[][], mostBytes: 0 };
  let held = 0;
  const server = http.createServer(async (request, response) => {
    const body = await buffer(request);
    held += body.length;
    seen.mostBytes = Math.max(seen.mostBytes, held);
    await pause(200);
    held -= body.length;
    const frames = fromWire<Batch[]>(body).map(({ calls }, at) => {
      const items = calls.map(({ request: { events = [] } }: any) => {
        seen.batches.push(events.map(({ eventType, correlationId }: any) => `${eventType} ${correlationId}`));
        return { value: events.map(({ payloads: _, ...event }: any) => ({ value: { event: { ...event, slot: 1 } } })) };
      });
      return toWire({ at, items });
    });
    response.writeHead(200, { "content-type": MEDIA_TYPE }).end(pack(frames));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  seen.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return seen;
}

test("a large batch is sent in order and in parts, none of which parts a step's start from its creation", async () => {
  const worker = await slowWorker();
  const world = await worldOn(8, worker.url);
  const ids = ["a", "b", "c"];
  const events = ids.flatMap((correlationId) => [
    { event: { eventType: "step_created", correlationId, eventData: { input: new Uint8Array(5 * MEBIBYTE) } } },
    { event: { eventType: "step_started", correlationId } },
  ]);
  const { results } = await world.events.createBatch("wrun_1", events);
  expect(worker.batches).toEqual(ids.map((id) => [`step_created ${id}`, `step_started ${id}`]));
  expect(results.map(({ event }: any) => `${event.eventType} ${event.correlationId}`)).toEqual(worker.batches.flat());
});

test("large calls take turns, so that together they fit in a Worker's memory", async () => {
  const worker = await slowWorker();
  const { streams } = await worldOn(8, worker.url);
  const sizes = [...Array(12).fill(3 * MEBIBYTE), 16 * MEBIBYTE];
  await Promise.all(sizes.map((size, run) => streams.write(`wrun_${run}`, "log", new Uint8Array(size))));
  expect(worker.batches).toHaveLength(sizes.length);
  expect(worker.mostBytes).toBeLessThan(17 * MEBIBYTE);
});

test("it declares the runtime's spec version, and none that it does not know", async () => {
  const declared = async (version: number) => (await worldOn(version, "http://127.0.0.1")).specVersion;
  expect([await declared(5), await declared(8), await declared(9)]).toEqual([5, 8, 8]);
});

test("on workflow 4 it says so, and leaves its runs' messages with the Worker", async () => {
  const worker = await slowWorker();
  const world = await worldOn(3, worker.url);
  await expect(world.queue("__wkf_workflow_w", { runId: "wrun_1" })).rejects.toThrow(/needs workflow 5/);
  const handler = vi.fn();
  const body = JSON.stringify({ runId: "wrun_1", id: "msg_1", sending: 1, queueName: "__wkf_workflow_w" });
  const headers = { [SIGNATURE_HEADER]: await new Signer(TOKEN).sign(toUtf8(body), Date.now()) };
  const route = world.createQueueHandler("__wkf_workflow_", handler);
  const response = await route(new Request("http://app.test", { method: "POST", body, headers }));
  expect([response.status, await response.text()]).toEqual([503, expect.stringMatching(/needs workflow 5/)]);
  expect([worker.batches, handler.mock.calls]).toEqual([[], []]);
});
