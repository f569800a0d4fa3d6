import * as z from "zod/mini";
import { runIdOf } from "../../classes/create.ts";
import { derivedRunId, runIdOfPart, runIdOfToken } from "../../journal/ids.ts";
import { platform } from "../../scope/platform.ts";
import { converted, refuse } from "../fields.ts";
import { presentSummary } from "../present.ts";
import { searchReply } from "../replies.ts";
import { route } from "../route.ts";
import { registeredWorkflows } from "../workflows.ts";

const MOST_MATCHES = 10;
const LONGEST_WORD = 1024;
/** Without "wrun_", a shorter word is more likely to be something else. */
const ID_PREFIX = /^(?:wrun_|(?=.{4}))([0-9a-z]{1,26})$/i;

/** The runs that the word would name as a part's id, a token, an instance id or an idempotency key. */
async function runsNamedBy(word: string): Promise<string[]> {
  const derived = registeredWorkflows().map(({ id, style }) =>
    style === "classes" ? runIdOf(id, word) : derivedRunId("key", id, word),
  );
  // If the database of tokens is down, the search itself says so.
  const claim = () =>
    platform()
      .directory.findToken(word)
      .catch(() => undefined);
  const holder = runIdOfPart(word) ?? runIdOfToken(word) ?? (await claim())?.runId;
  return [...(holder ? [holder] : []), ...(await Promise.all(derived))];
}

/** The index is ordered by exact value, so the usual ways to write a word are each looked up. */
function spellingsOf(word: string): string[] {
  const lower = word.toLowerCase();
  return [...new Set([word, lower, word.toUpperCase(), lower.replace(/^./u, (first) => first.toUpperCase())])];
}

const toWord = (text: string): string =>
  text && text.length <= LONGEST_WORD ? text.toWellFormed() : refuse(text, `1 to ${LONGEST_WORD} characters long`);

export const search = route({
  name: "search",
  summary: "Find the runs, workflows and attributes that a word may mean",
  method: "GET",
  path: "/search",
  query: z.object({ q: converted(toWord) }),
  reply: searchReply,
  async handle({ query: { q: word } }) {
    const digits = ID_PREFIX.exec(word)?.[1];
    const { runs, attributes, unavailable } = await platform().directory.search({
      runIds: await runsNamedBy(word),
      idPrefix: digits && `wrun_${digits.toUpperCase()}`,
      valuePrefixes: spellingsOf(word),
      limit: MOST_MATCHES,
    });
    const placeIn = (name: string): number => name.toLowerCase().indexOf(word.toLowerCase());
    const workflows = registeredWorkflows()
      .filter(({ id, name }) => id === word || placeIn(name) >= 0)
      .sort((a, b) => placeIn(a.name) - placeIn(b.name) || a.name.length - b.name.length)
      .slice(0, MOST_MATCHES);
    return { runs: runs.map(presentSummary), workflows, attributes, unavailable };
  },
});
