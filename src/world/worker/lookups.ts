// The app's calls that begin at the index.
import { HookNotFoundError } from "../../codec/errors.ts";
import { LIMITS } from "../../codec/limits.ts";
import { platform } from "../../scope/platform.ts";
import type { Answer, Call, HookRecord, IndexCalls, Paging, RequestOf, ResultOf } from "../protocol.ts";
import { refusal } from "./faults.ts";
import { HOOK_ID_PREFIX } from "./tokens.ts";

const MOST_ROWS = 1000;
/** How many takeovers in a row a lookup follows before the index has caught up with them. */
const MOST_TAKEOVERS = 4;

export type Ask = (runId: string, call: Call) => Promise<Answer>;

type Lookups = { [Method in keyof IndexCalls]: (request: RequestOf<Method>, ask: Ask) => Promise<ResultOf<Method>> };

const pageOf = ({ cursor, limit = MOST_ROWS, order }: Paging): Paging => ({
  cursor,
  limit: Math.min(limit, MOST_ROWS),
  order,
});

export const lookups: Lookups = {
  async findHook(request, ask) {
    const name = "token" in request ? request.token : request.hookId;
    const isName = typeof name === "string" && name.isWellFormed() && name.length <= LIMITS.nameBytes;
    const row = "token" in request ? name : HOOK_ID_PREFIX + name;
    let runId = isName ? (await platform().directory.findToken(row))?.runId : undefined;
    for (let takeovers = 0; runId !== undefined && takeovers <= MOST_TAKEOVERS; takeovers++) {
      const answer = await ask(runId, { method: "hook", request });
      if ("value" in answer) return answer.value as HookRecord;
      const { status, code, message, claimedByRunId } = answer.fault;
      if (status >= 500) throw refusal(status, code, message);
      runId = claimedByRunId;
    }
    throw new HookNotFoundError(name);
  },

  async listHooks(request) {
    const page = await platform().directory.listTokens(pageOf(request));
    const rows = page.data.filter(({ token }) => token.startsWith(HOOK_ID_PREFIX));
    return { ...page, data: rows.map(({ runId, token }) => ({ runId, hookId: token.slice(HOOK_ID_PREFIX.length) })) };
  },

  async listRuns({ workflowName, status, ...request }) {
    const page = await platform().directory.listRuns({ workflowName, status }, pageOf(request));
    return {
      ...page,
      data: page.data.filter(({ style }) => style === "world").map(({ runId, status }) => ({ runId, status })),
    };
  },
};
