// `perdure/world`: a World for the stock Workflow SDK in Node, whose runs live in a Perdure Worker.
import type * as sdk from "@workflow/world";
import { Deliveries } from "./deliveries.ts";
import { createHooks, createRuns, createSteps } from "./entities.ts";
import { createEvents } from "./events.ts";
import { createQueue } from "./queue.ts";
import { Settings, type WorldOptions } from "./settings.ts";
import { createStreams } from "./streams.ts";
import { Transport } from "./transport.ts";
import { specVersion } from "./version.ts";

export type { WorldOptions };

/** With `WORKFLOW_TARGET_WORLD=perdure/world`, the runtime calls this by itself. It does no I/O, and never throws. */
export function createWorld(options: WorldOptions = {}): sdk.World {
  const settings = new Settings(options);
  const transport = new Transport(settings);
  const deliveries = new Deliveries(transport, settings);
  const events = createEvents(transport, settings);
  return {
    specVersion: specVersion(),
    capabilities: {
      hookRetention: { active: true },
      hookResumeDedup: true,
      hookForceClaim: true,
      dynamicWorkflowCode: true,
    },
    events,
    runs: createRuns(transport, events),
    steps: createSteps(transport),
    hooks: createHooks(transport),
    streams: createStreams(transport),
    ...createQueue(transport, settings),
    createQueueHandler: (prefix, handler) => (request) => deliveries.receive(request, prefix, handler),
    // A run goes on with whatever code is at the app's address.
    getDeploymentId: async () => "dpl_perdure",
    // Nothing is left to start: the Worker's alarms bring each run's messages.
    start: async () => {},
    close: async () => transport.close(),
  };
}
