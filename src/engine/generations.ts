// The ways in which a log is begun, or begun again.
import { toHex } from "../codec/bytes.ts";
import { WorkflowRunCancelledError } from "../codec/errors.ts";
import type { Attributes } from "../codec/names.ts";
import type { Encoded } from "../codec/value.ts";
import type { Entry, Header, Value } from "../journal/entries.ts";
import { survivesRestart } from "../journal/rewind.ts";
import { type Mailbox, opIndex } from "../journal/state.ts";
import type { Execution } from "./execution.ts";
import { VALUE_STREAM_PREFIX } from "./protocol.ts";
import type { Run } from "./run.ts";

const SEED_BYTES = 16;
/** Enough to recognize a request that is being retried, without growing with the generations. */
const CARRIED_KEYS = 256;
/** A webhook's caller may not have fetched its reply yet. */
const CARRIED_REPLIES = 16;
const REPLY_GRACE_MS = 60_000;

interface Beginning {
  header: Header;
  attributes: Attributes;
  input: Encoded | undefined;
  generation?: number;
  keys?: string[];
  /** Values from the old log that will be appended again. */
  keep?: (Value | undefined)[];
}

/** Starts an empty log. The caller must commit in the same turn if an old one was cleared. Watchers go on waiting. */
export function beginLog(run: Run, { header, attributes, input, generation = 0, keys, keep = [] }: Beginning): void {
  const watchers = run.log.exists ? [...run.state.watchers.values()] : [];
  if (run.log.exists) {
    run.commit();
    run.write(() => run.log.clear(keep));
    if (generation === 0) run.write(() => run.streams.deleteAll());
    if (generation === 0) run.validators.clear();
  }
  const seed = toHex(run.host.randomBytes(SEED_BYTES));
  run.record({ type: "created", header, generation, seed, attributes, keys }, input);
  for (const watcher of watchers) run.record({ type: "watcher", ...watcher });
  run.seenSlices = 0;
}

function unreadPayloads(run: Run, execution: Execution): Entry[] {
  const byToken = new Map<string, number[]>();
  for (const [op, { taken }] of execution.hooks) if (op.registered) byToken.set(op.name, op.payloads.slice(taken));
  // A carried token that is still open may have been sent more before its hook was created again.
  for (const [token, seqs] of run.state.unread) if (run.state.mailboxes.has(token)) byToken.set(token, seqs);
  return [...byToken.values(), ...run.state.inbox.values()].flat().map((seq) => run.log.read(seq));
}

export function continueAsNew(run: Run, execution: Execution, input: Encoded): void {
  const { header, attributes, generation, keys, mailboxes, claiming, started, cancelling } = run.state;
  const payloads = unreadPayloads(run, execution);
  const replies = [...run.state.replies.values()]
    .slice(-CARRIED_REPLIES)
    .map((seq) => run.log.read(seq))
    .filter(({ at }) => at > run.host.clock.now() - REPLY_GRACE_MS);
  const optionsOf = ({ hook, seq }: Mailbox): Value | undefined => run.log.read(hook?.inputSeq ?? seq).value;
  const tokens = [...mailboxes.values()]
    .filter((mailbox) => mailbox.hook && !claiming.has(mailbox))
    .map((mailbox) => ({ ...mailbox, value: optionsOf(mailbox) }));

  run.halt();
  const keep = [...tokens, ...payloads, ...replies].map(({ value }) => value);
  beginLog(run, { header, attributes, input, generation: generation + 1, keys: [...keys].slice(-CARRIED_KEYS), keep });
  for (const token of run.validators.keys()) if (!mailboxes.has(token)) run.validators.delete(token);
  for (const { spec, claim, value } of tokens) run.record({ type: "carried", ...spec, claim }, value);
  for (const entry of [...payloads, ...replies]) {
    if (entry.type === "payload") run.record({ type: "payload", token: entry.token }, entry.value);
    if (entry.type === "event") run.record({ type: "event", name: entry.name }, entry.value);
    if (entry.type === "reply") run.record({ type: "reply", to: entry.to }, entry.value);
  }
  run.start(started?.firstAt ?? header.createdAt);
  if (cancelling) run.record({ type: "cancelling", reason: cancelling.reason });
  run.commit();
}

/** A new generation that comes to rest without having created a carried token again gives it up. */
export function releaseUnusedTokens(run: Run): void {
  const { generation, mailboxes, claiming } = run.state;
  if (generation === 0 || claiming.size > 0) return;
  for (const { hook, spec } of mailboxes.values()) if (!hook) run.record({ type: "released", token: spec.token });
}

export function restartRun(run: Run, cut: number, key: string): void {
  run.commit();
  const survives = survivesRestart(run.state, cut);
  const keptOps = opIndex(run.state, cut);
  run.halt(new WorkflowRunCancelledError(run.state.header.runId, "it was restarted"));
  run.write(() => run.log.rewind(cut, survives));
  run.record({ type: "restarted", key });
  run.seenSlices = keptOps > 0 ? run.state.deliveries.filter(({ seq }) => seq < cut).length + 1 : 0;
  for (const name of run.streams.names()) if (!name.startsWith(VALUE_STREAM_PREFIX)) run.streams.reopen(name);
  run.commit();
}

/** Drops the run's data at once. A stub of a log stays until the index and the run's watchers have been told. */
export function deleteRun(run: Run, key: string): void {
  const { header } = run.state;
  run.halt(new WorkflowRunCancelledError(header.runId, "it was deleted"));
  beginLog(run, { header, attributes: {}, input: undefined });
  run.record({ type: "deleted", key });
  run.commit();
}
