import { useEffect, useState } from "preact/hooks";
import { type ApiError, type EventJson, get, type Page, type RunJson, runPath } from "../api.ts";
import { isUnattended, rest } from "../kit/rest.ts";
import { History, type Span } from "./history.ts";

/** A busy run is redrawn no more often than this. */
const BUSY_MS = 250;
/** For a run that has ended, which someone may still restart, and after a failed request. */
const QUIET_MS = 3000;

export interface Followed {
  /** Without its values. */
  run?: RunJson;
  history: History;
  /** Every event so far has been read. */
  isCaughtUp: boolean;
  error?: ApiError;
}

const isAtWork = ({ status }: Span): boolean => status === "running";

/** Reads a run's events, and then each new one as it is written. */
class Follower {
  readonly #path: string;
  readonly #report: (state: Followed) => void;
  #state: Followed = { history: new History(), isCaughtUp: false };
  readonly #restarts = new Set<string>();
  #cursor = "";
  #controller = new AbortController();

  constructor(runId: string, report: (state: Followed) => void) {
    this.#path = runPath(runId);
    this.#report = report;
  }

  /** Also cuts a wait short, for when the run is known to have changed. */
  async start(): Promise<void> {
    this.stop();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    for (let mayWait = false; !signal.aborted; mayWait = this.#state.isCaughtUp && !this.#state.error) {
      // A wait keeps the run's object awake.
      await this.#advance(mayWait && !isUnattended(), signal).catch((error: ApiError) => {
        if (!signal.aborted) this.#update({ error });
      });
      const { isCaughtUp, error, run } = this.#state;
      if (error?.status === 404) return;
      if (isCaughtUp || error) await rest(error || run?.completedAt ? QUIET_MS : BUSY_MS);
    }
  }

  stop(): void {
    this.#controller.abort();
  }

  async #advance(mayWait: boolean, signal: AbortSignal): Promise<void> {
    const {
      run: known,
      history: { open },
    } = this.#state;
    // Coming to rest, joining a line and a deadlock there make no event.
    const mayPark = known?.activity === "working" && open.size > 0 && ![...open.values()].some(isAtWork);
    const mayChange = mayPark || known?.status === "pending" || known?.queued !== undefined;
    const wait = mayWait ? (mayPark ? "1s" : "20s") : 0;
    const query = `resolveData=none&previews=true&limit=1000&cursor=${this.#cursor}&wait=${wait}`;
    const page = await get<Page<EventJson>>(`${this.#path}/events?${query}`, signal);
    const isStale = !known || (!page.hasMore && (page.data.length > 0 || !mayWait || mayChange));
    const run = isStale ? await get<RunJson>(`${this.#path}?resolveData=none`, signal) : known;
    signal.throwIfAborted();
    let { history } = this.#state;
    if (this.#hasNewRestart(page.data) && this.#cursor) {
      this.#cursor = "";
      this.#state = { run, history: new History(), isCaughtUp: false };
      return;
    }
    for (const event of page.data) {
      if (event.eventType === "run_created") history = new History();
      history.add(event);
    }
    this.#cursor = page.cursor ?? this.#cursor;
    this.#update({ run, history, isCaughtUp: this.#state.isCaughtUp || !page.hasMore, error: undefined });
  }

  /** A restart takes back events that may have been read already. */
  #hasNewRestart(events: EventJson[]): boolean {
    const known = this.#restarts.size;
    for (const { eventType, eventId } of events) if (eventType === "run_restarted") this.#restarts.add(eventId);
    return this.#restarts.size > known;
  }

  #update(changes: Partial<Followed>): void {
    this.#state = { ...this.#state, ...changes };
    this.#report(this.#state);
  }
}

export function useRun(runId: string): Followed & { refresh(): void } {
  const [state, setState] = useState<Followed>(() => ({ history: new History(), isCaughtUp: false }));
  const [follower] = useState(() => new Follower(runId, setState));
  useEffect(() => {
    void follower.start();
    return () => follower.stop();
  }, [follower]);
  return { ...state, refresh: () => void follower.start() };
}
