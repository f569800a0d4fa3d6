import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Dialog, Field, type Fields } from "../kit/dialog.tsx";
import { navigate } from "../kit/navigation.tsx";
import { type Changes, changed, PERIODS, withQuery } from "./query.ts";

const CHOSEN = "chosen";
const CHOOSE = "choose";
const SHORT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

const dateIn = (query: URLSearchParams, name: string): Date | undefined => {
  const date = new Date(query.get(name) ?? "");
  return date.toJSON() ? date : undefined;
};

/** As a `datetime-local` field has it. */
const localText = (date: Date | undefined): string | undefined =>
  date && new Date(+date - date.getTimezoneOffset() * 60_000).toJSON().slice(0, 16);

function describeRange(from: Date | undefined, to: Date | undefined): string | undefined {
  if (from && to) return SHORT.formatRange(from, to);
  return from ? `Since ${SHORT.format(from)}` : to && `Before ${SHORT.format(to)}`;
}

interface Props {
  path: string;
  query: URLSearchParams;
  /** The page needs a period, so "any time" is not offered. */
  isRequired?: boolean;
}

export function PeriodSelect({ path, query, isRequired }: Props): VNode {
  const [isChoosing, setChoosing] = useState(false);
  const [from, to] = [dateIn(query, "createdAfter"), dateIn(query, "createdBefore")];
  const range = describeRange(from, to);
  const go = (changes: Changes): void =>
    navigate(withQuery(path, changed(query, { last: "", createdAfter: "", createdBefore: "", ...changes })));

  async function submit({ after, before }: Fields): Promise<void> {
    if (after && before && after >= before) throw new Error("The end must come after the start.");
    go({ createdAfter: after && new Date(after).toJSON(), createdBefore: before && new Date(before).toJSON() });
  }

  return (
    <>
      <select
        class={range && "is-range"}
        aria-label="Created"
        value={query.get("last") ?? (range ? CHOSEN : "")}
        onChange={({ currentTarget: { value } }) => (value === CHOOSE ? setChoosing(true) : go({ last: value }))}
      >
        {!isRequired && <option value="">Any time</option>}
        {Object.entries(PERIODS).map(([value, { label }]) => (
          <option key={value} value={value}>
            {label}
          </option>
        ))}
        {range && <option value={CHOSEN}>{range}</option>}
        <option value={CHOOSE}>Choose times…</option>
      </select>
      {isChoosing && (
        <Dialog title="Runs created between" confirm="Apply" submit={submit} onClose={() => setChoosing(false)}>
          <Field label="From" name="after" isTime defaultValue={localText(from)} required={isRequired} />
          <Field label="To" name="before" isTime defaultValue={localText(to)} hint="In your time zone." />
        </Dialog>
      )}
    </>
  );
}
