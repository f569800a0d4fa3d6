// Heap sizes and CPU profiles, through the inspector of `wrangler dev`.
import { once } from "node:events";
import type { Profiler } from "node:inspector";

const SAMPLE_MICROSECONDS = 200;
const TIMEOUT_MS = 120_000;

export class Inspector {
  readonly #socket: WebSocket;
  readonly #replies = new EventTarget();
  #lastId = 0;

  static async connect(address: string): Promise<Inspector> {
    const socket = new WebSocket(address, { headers: { Origin: "http://localhost" } });
    await once(socket, "open", { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return new Inspector(socket);
  }

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.addEventListener("message", ({ data }) => {
      const detail = JSON.parse(data);
      this.#replies.dispatchEvent(new CustomEvent(String(detail.id), { detail }));
    });
  }

  async #send<Result>(method: string, params: object = {}): Promise<Result> {
    const id = ++this.#lastId;
    this.#socket.send(JSON.stringify({ id, method, params }));
    const [{ detail }] = await once(this.#replies, String(id), { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (detail.error) throw new Error(`${method}: ${detail.error.message}`);
    return detail.result;
  }

  /** The bytes that the Worker's isolate holds after a full collection. */
  async heapBytes(): Promise<number> {
    // workerd does not answer HeapProfiler.collectGarbage, but a snapshot begins with a collection.
    await this.#send("HeapProfiler.takeHeapSnapshot");
    return (await this.#send<{ usedSize: number }>("Runtime.getHeapUsage")).usedSize;
  }

  /** Returns the function that ends the profile. */
  async startProfile(): Promise<() => Promise<Profiler.Profile>> {
    await this.#send("Profiler.enable");
    await this.#send("Profiler.setSamplingInterval", { interval: SAMPLE_MICROSECONDS });
    await this.#send("Profiler.start");
    return async () => (await this.#send<{ profile: Profiler.Profile }>("Profiler.stop")).profile;
  }

  [Symbol.dispose](): void {
    this.#socket.close();
  }
}

/** The functions in which most samples fell, as lines of text. Native calls are named with their caller. */
export function hottestFunctions({ nodes, samples = [] }: Profiler.Profile, count = 25): string[] {
  const parents = new Map(nodes.flatMap((node) => node.children?.map((child) => [child, node] as const) ?? []));
  const nameOf = ({ id, callFrame: { functionName, url, lineNumber } }: Profiler.ProfileNode): string =>
    url
      ? `${functionName || "(anonymous)"}:${lineNumber + 1}`
      : `${functionName} in ${parents.get(id)?.callFrame.functionName}`;
  const names = new Map(nodes.map((node) => [node.id, nameOf(node)]));
  return [...Map.groupBy(samples, (id) => names.get(id))]
    .sort(([, a], [, b]) => b.length - a.length)
    .slice(0, count)
    .map(([name, hits]) => `${((100 * hits.length) / samples.length).toFixed(1).padStart(5)}%  ${name}`);
}
