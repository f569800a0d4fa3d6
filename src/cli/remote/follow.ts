// The commands that keep up with a run: `start --wait`, `events` and `stream`.
import { isTagged, type Json, TAG } from "../../http/json-value.ts";
import type { EventJson, RunJson } from "../../http/replies.ts";
import { Api, ApiError, type Page, runPath } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { parseAttribute, readValue } from "../input.ts";
import { EXIT, note, print, printJson } from "../terminal.ts";
import { showEvent, showLine, showThrown, showValue } from "./format.ts";

const LONG_POLL = "20s";

async function* eventsOf(api: Api, runId: string, isFollowing: boolean): AsyncGenerator<EventJson> {
  const query = { limit: 1000, wait: isFollowing ? LONG_POLL : undefined };
  for (let cursor: string | undefined; ; ) {
    const page: Page<EventJson> & { ended: boolean } = await api.get(`${runPath(runId)}/events`, "hasMore", {
      ...query,
      cursor,
    });
    yield* page.data;
    if (!page.hasMore && (page.ended || !isFollowing)) return;
    cursor = page.cursor ?? cursor;
  }
}

export async function events(runId: string, flags: ConnectionFlags & { follow?: boolean }): Promise<void> {
  for await (const event of eventsOf(new Api(flags), runId, flags.follow === true)) {
    await (flags.json ? printJson(event) : print(showEvent(event)));
  }
}

interface StartFlags extends ConnectionFlags {
  args?: string;
  wait?: boolean;
  attribute?: string[];
  idempotencyKey?: string;
  priority?: string;
  startAt?: string;
  retention?: string;
}

async function argumentsOf(values: string[], list: string | undefined): Promise<unknown[]> {
  if (list === undefined) {
    if (values.filter((value) => /^@?-$/.test(value)).length > 1) throw new Error("Only one value can be -.");
    return Promise.all(values.map(readValue));
  }
  if (values.length > 0) throw new Error("Give the arguments one by one or with --args, not both.");
  const args = await readValue(list);
  if (!Array.isArray(args)) throw new Error(`--args takes a JSON list, such as '["A-1001", 2]'.`);
  return args;
}

export async function start(workflow: string, values: string[], flags: StartFlags): Promise<void> {
  const { idempotencyKey, startAt, retention } = flags;
  const priority = flags.priority === undefined ? undefined : Number(flags.priority.trim() || Number.NaN);
  if (Number.isNaN(priority)) throw new Error(`--priority takes a number, not ${JSON.stringify(flags.priority)}.`);
  const attributes = flags.attribute && Object.fromEntries(flags.attribute.map(parseAttribute));
  const body = {
    workflow,
    args: await argumentsOf(values, flags.args),
    attributes,
    idempotencyKey,
    priority,
    startAt,
    retention,
  };
  const api = new Api(flags);
  const started = await api.request<{ runId: string }>("POST", "/runs", "runId", { body });
  const { runId } = started;
  if (!flags.wait) return flags.json ? printJson(started) : print(runId);

  note(`Started ${runId}. It goes on if you stop waiting.`);
  for await (const event of eventsOf(api, runId, true)) {
    if (!flags.json && event.eventType !== "step_created") note(showEvent(event));
  }
  const run = await api.get<RunJson>(runPath(runId), "runId", { stacks: true });
  if (run.status !== "completed") process.exitCode = EXIT.badOutcome;
  if (flags.json) await printJson(run);
  else if (run.status === "completed") await print(showValue(run.output));
  else if (run.status === "cancelled") note("The run was cancelled.");
  else for (const line of `The run failed: ${showThrown(run.error).join("\n")}`.split("\n")) note(line);
}

interface Frame {
  event?: string;
  id?: string;
  data?: string;
}

/** The API's server-sent events. Each field is on one line. */
async function* framesOf(api: Api, { body }: Response): AsyncGenerator<Frame> {
  let rest = "";
  try {
    for await (const text of body?.pipeThrough(new TextDecoderStream()) ?? []) {
      rest += text;
      if (!text.includes("\n")) continue;
      const frames = rest.split("\n\n");
      rest = frames.pop() ?? "";
      for (const frame of frames) {
        yield Object.fromEntries([...frame.matchAll(/(?:^|\n)(\w+): ([^\n]*)/g)].map((field) => field.slice(1)));
      }
    }
  } catch (error) {
    throw api.unreachable(error as Error);
  }
}

/** Text, and bytes that hold text, read as they are. */
function showChunk(chunk: Json): string {
  const isBytes = isTagged(chunk) && chunk[TAG] === "Bytes";
  const text = isBytes ? Buffer.from(String(chunk.base64), "base64").toString() : chunk;
  return typeof text === "string" && !(isBytes && text.includes("\uFFFD"))
    ? text.replace(/\r?\n$/, "")
    : showLine(chunk);
}

export async function stream(runId: string, name: string, flags: ConnectionFlags & { from?: number }): Promise<void> {
  const path = `${runPath(runId)}/streams/${encodeURIComponent(name)}`;
  const api = new Api(flags);
  let startIndex = flags.from ?? 0;

  /** Returns whether the stream has ended. A connection that breaks after bringing something is simply made again. */
  async function read(): Promise<boolean> {
    const from = startIndex;
    try {
      const response = await api.open("GET", path, { query: { startIndex } }, "text/event-stream");
      for await (const { event, id, data } of framesOf(api, response)) {
        if (data === undefined) continue;
        const value = JSON.parse(data);
        if (event && value.error) throw new ApiError(value.error.message, event === "end" ? 410 : 503);
        if (event === "end") return true;
        await (flags.json ? printJson(value) : print(showChunk(value)));
        startIndex = Number(id) + 1;
      }
      throw api.unreachable(new Error("the stream broke off"));
    } catch (error) {
      if (startIndex === from || !(error instanceof ApiError) || error.status !== undefined) throw error;
      return false;
    }
  }

  while (!(await api.persistently(read)));
}
