// One box for ids, names and attributes. It offers what the text may mean, and Enter takes the first.
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { get, runPath, type SearchJson } from "../api.ts";
import { nameOf, splitName } from "../format.ts";
import { Icon } from "../kit/icon.tsx";
import { useLoaded } from "../kit/loading.ts";
import { navigate } from "../kit/navigation.tsx";
import { rest } from "../kit/rest.ts";
import { attributeText, listPath } from "./query.ts";

const TYPING_MS = 150;
/** The id of a run, or of a step, hook, sleep or event, each of which begins with its run's. */
const ID = /^(?:wrun_|(?:step|hook|wait|evnt)_(?=.{27}))([0-9a-z]{26})[0-9a-z]*$/i;
const NOTHING =
  "Nothing matches. Try a run's id, an instance id, a workflow's name or the start of an attribute's value.";

interface Match {
  kind: string;
  text: string;
  detail?: string;
  to: string;
}

async function matchesOf(text: string, query: URLSearchParams, signal?: AbortSignal): Promise<Match[]> {
  // A run is there before the index has it.
  const runId = text.replace(ID, (_, digits: string) => `wrun_${digits.toUpperCase()}`);
  if (ID.test(text)) return [{ kind: "Run", text: runId, to: runPath(runId) }];
  const byAttribute = (attribute: string): Match => ({
    kind: "Attribute",
    text: attribute,
    to: listPath(query, { attribute: [...new Set([...query.getAll("attribute"), attribute])] }),
  });
  const pair = text.includes(":") ? text.replace(/\s*:\s*/, ":") : text.replace(/\s*=\s*/, ":");
  const found = await get<SearchJson>(`/search?q=${encodeURIComponent(text)}`, signal);
  const { runs, workflows, attributes, unavailable } = found;
  const matches = [
    ...runs.map((run) => ({
      kind: "Run",
      text: run.instanceId ?? run.runId,
      detail: `${nameOf(run)}, ${run.status}`,
      to: runPath(run.runId),
    })),
    ...workflows.map(({ id, name }) => ({
      kind: "Workflow",
      text: name,
      detail: splitName(id).module,
      to: listPath(query, { workflow: id }),
    })),
    ...attributes.map(({ key, value }) => byAttribute(attributeText(key, value))),
    ...(/.:/.test(pair) ? [byAttribute(pair)] : []),
  ];
  if (matches.length > 0 || !unavailable) return matches;
  throw new Error(`Nothing was found, but ${unavailable.join(" and ")} did not answer.`);
}

interface MatchesProps {
  matches: Match[];
  active: number;
  choose(match: Match): void;
}

function Matches({ matches, active, choose }: MatchesProps): VNode {
  return (
    <div id="matches" role="listbox" aria-label="Matches">
      {matches.map((match, at) => (
        // biome-ignore lint/a11y/useFocusableInteractive: the focus stays in the box, which names its active option.
        <div
          key={match.to}
          id={`match-${at}`}
          role="option"
          aria-selected={at === active}
          onMouseDown={() => choose(match)}
        >
          <small>{match.kind}</small> <bdi>{match.text}</bdi> <small>{match.detail}</small>
        </div>
      ))}
    </div>
  );
}

export function Search({ query }: { query: URLSearchParams }): VNode {
  const [typed, setTyped] = useState("");
  const [active, setActive] = useState(0);
  const [isFocused, setFocused] = useState(false);
  const text = typed.trim().toWellFormed();
  const { data: matches, error } = useLoaded(text ? `${text} ${query}` : undefined, (signal) =>
    rest(TYPING_MS).then(() => matchesOf(text, query, signal)),
  );
  const isOpen = isFocused && Boolean(matches?.length);
  const message = error?.message ?? (matches?.length === 0 && NOTHING);

  function choose(match: Match | undefined): void {
    if (!match) return;
    setTyped("");
    navigate(match.to);
  }

  async function onKeyDown(event: KeyboardEvent): Promise<void> {
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (move && matches?.length) {
      event.preventDefault();
      const next = (active + move + matches.length) % matches.length;
      setActive(next);
      document.getElementById(`match-${next}`)?.scrollIntoView({ block: "nearest" });
    }
    if (event.key === "Escape") setTyped("");
    // A failure is shown by the search that the typing began.
    if (event.key === "Enter" && text) choose((matches ?? (await matchesOf(text, query).catch(() => [])))[active]);
  }

  return (
    <div class="search">
      <Icon name="search" />
      <input
        type="text"
        enterkeyhint="search"
        role="combobox"
        aria-label="Search"
        aria-controls="matches"
        aria-expanded={isOpen}
        aria-activedescendant={isOpen ? `match-${active}` : undefined}
        placeholder="Id, workflow or attribute"
        autocomplete="off"
        autocapitalize="off"
        value={typed}
        onInput={({ currentTarget }) => {
          setTyped(currentTarget.value);
          setActive(0);
        }}
        onKeyDown={onKeyDown}
        onFocus={() => setFocused(true)}
        onBlur={() => setFocused(false)}
      />
      <div class="matches">
        {isOpen && matches && <Matches matches={matches} active={active} choose={choose} />}
        <div role="status">{isFocused && message && <p>{message}</p>}</div>
      </div>
    </div>
  );
}
