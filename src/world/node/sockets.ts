// A socket to the object of each run that is making many calls. It is only a short cut: if it fails, HTTP takes over.
import { type Answer, CALL_PATH, type Call, type Frame } from "../protocol.ts";
import { fromWire, toWire } from "../wire.ts";
import type { Address } from "./http.ts";

/** A short run makes fewer requests than this, and would only pay for a socket. */
const REQUESTS_BEFORE_SOCKET = 8;
/** An open socket keeps the run's object in memory. */
const IDLE_MS = 2000;
const SILENCE_MS = 15_000;
/** Something in between may allow no sockets. */
const RESPITE_MS = 60_000;

const LOST: Answer = {
  fault: { status: 503, code: "unavailable", message: "perdure/world: The socket to the Worker was lost." },
};

class Socket {
  readonly #socket: WebSocket;
  readonly #waiting = new Map<number, (answers: Answer[]) => void>();
  readonly #onEnd: (hasOpened: boolean) => void;
  #timer: NodeJS.Timeout | undefined;
  #sent = 0;
  #state: "opening" | "open" | "ended" = "opening";

  constructor({ url, token }: Address, runId: string, onEnd: (hasOpened: boolean) => void) {
    const address = `${url.replace(/^http/, "ws")}${CALL_PATH}?${new URLSearchParams({ runId })}`;
    this.#onEnd = onEnd;
    this.#socket = new WebSocket(address, { headers: { authorization: `Bearer ${token}` } });
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onopen = () => {
      if (this.#state === "opening") this.#state = "open";
      this.#endIfQuiet();
    };
    this.#socket.onmessage = ({ data }) => this.#receive(data);
    this.#socket.onerror = () => this.end();
    this.#socket.onclose = () => this.end();
    this.#endIfQuiet();
  }

  get isOpen(): boolean {
    return this.#state === "open";
  }

  send(calls: Call[]): Promise<Answer[]> {
    const at = this.#sent++;
    this.#socket.send(toWire({ at, items: calls }));
    const { promise, resolve } = Promise.withResolvers<Answer[]>();
    this.#waiting.set(at, (answers) => resolve(calls.map((_, place) => answers[place] ?? LOST)));
    if (this.#waiting.size === 1) this.#endIfQuiet();
    return promise;
  }

  end(): void {
    if (this.#state === "ended") return;
    this.#onEnd(this.isOpen);
    this.#state = "ended";
    clearTimeout(this.#timer);
    for (const answer of this.#waiting.values()) answer([]);
    this.#socket.close();
  }

  #receive(data: ArrayBuffer): void {
    try {
      const { at, items } = fromWire<Frame<Answer>>(new Uint8Array(data));
      this.#waiting.get(at)?.(items);
      this.#waiting.delete(at);
      this.#endIfQuiet();
    } catch {
      this.end();
    }
  }

  #endIfQuiet(): void {
    clearTimeout(this.#timer);
    if (this.#state === "ended") return;
    this.#timer = setTimeout(() => this.end(), this.isOpen && this.#waiting.size === 0 ? IDLE_MS : SILENCE_MS);
  }
}

export class Sockets {
  readonly #sockets = new Map<string, Socket>();
  /** How many requests each run has had to itself lately. */
  readonly #requests = new Map<string, number>();
  #countedSince = 0;
  #restUntil = 0;

  /** The way to a run's object, if there is one now. */
  to(runId: string): Pick<Socket, "send"> | undefined {
    const socket = this.#sockets.get(runId);
    return socket?.isOpen ? socket : undefined;
  }

  /** Runs that share their requests with many others have no need of a socket, and are not counted. */
  countRequest(address: Address, runId: string): void {
    const now = Date.now();
    if (now - this.#countedSince > 2 * IDLE_MS) {
      this.#requests.clear();
      this.#countedSince = now;
    }
    const count = (this.#requests.get(runId) ?? 0) + 1;
    this.#requests.set(runId, count);
    if (count < REQUESTS_BEFORE_SOCKET || this.#sockets.has(runId) || now < this.#restUntil) return;
    const onEnd = (hasOpened: boolean): void => {
      this.#sockets.delete(runId);
      this.#requests.delete(runId);
      if (!hasOpened) this.#restUntil = Date.now() + RESPITE_MS;
    };
    try {
      this.#sockets.set(runId, new Socket(address, runId, onEnd));
    } catch {
      onEnd(false);
    }
  }

  close(): void {
    for (const socket of this.#sockets.values()) socket.end();
    this.#restUntil = Number.POSITIVE_INFINITY;
  }
}
