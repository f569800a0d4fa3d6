import type { VNode } from "preact";
import { useEffect } from "preact/hooks";
import { TAG } from "../../../http/json-value.ts";
import { post, type RunJson, runPath } from "../api.ts";
import { Dialog, Field, type Fields } from "../kit/dialog.tsx";
import { parseJson } from "../kit/json-text.ts";
import { useApi } from "../kit/loading.ts";
import { navigate } from "../kit/navigation.tsx";
import { Loading, Problem } from "../kit/parts.tsx";

/** A browser cannot edit much more than this in comfort. */
const MOST_CHARACTERS = 1_000_000;
const TAG_HINT = ` An object with a ${TAG} key stands for a value that JSON cannot hold, and stays that value.`;

/** Starts a new run from this one's input, which can be edited first. */
export function RerunDialog({ run, onClose }: { run: RunJson; onClose(): void }): VNode {
  const { data, error } = useApi<RunJson>(runPath(run.runId));
  const isClass = run.style === "classes";
  const label = isClass ? "Params" : "Arguments";
  const text = JSON.stringify(isClass ? Object(data?.input)[0] : data?.input, null, 2) ?? "";
  const isEditable = text.length <= MOST_CHARACTERS;
  const own = Object.entries(run.attributes).filter(([key]) => !key.startsWith("$"));
  useEffect(() => document.getElementById("args")?.focus(), [data]);

  async function submit({ args, attributes }: Fields): Promise<void> {
    const given = parseJson(label, args);
    const list = given === undefined ? [] : Array.isArray(given) && !isClass ? given : [given];
    const { runId } = await post<{ runId: string }>(`${runPath(run.runId)}/rerun`, {
      args: isEditable ? list : undefined,
      attributes: parseJson("Attributes", attributes) ?? {},
    });
    navigate(runPath(runId));
  }

  return (
    <Dialog title="Run again" confirm="Start" isBlocked={!data} submit={submit} onClose={onClose}>
      <p>This starts a new run on the newest code, and leaves this one as it is.</p>
      {!data && (error ? <Problem error={error} /> : <Loading />)}
      {data && !isEditable && <p>The input is too large to edit here, so the new run gets it unchanged.</p>}
      {data && isEditable && (
        <Field
          label={label}
          name="args"
          rows={Math.min(14, text.split("\n").length + 1)}
          defaultValue={text}
          hint={`${isClass ? "JSON." : "A JSON list."}${text.includes(`"${TAG}"`) ? TAG_HINT : ""}`}
        />
      )}
      <Field label="Attributes" name="attributes" rows={2} defaultValue={JSON.stringify(Object.fromEntries(own))} />
    </Dialog>
  );
}
