import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { post, runPath, type WorkflowJson } from "../api.ts";
import { splitName } from "../format.ts";
import { Dialog, Field, type Fields } from "../kit/dialog.tsx";
import { parseJson } from "../kit/json-text.ts";
import { navigate } from "../kit/navigation.tsx";
import { Button } from "../kit/parts.tsx";

export function WorkflowOptions({ workflows }: { workflows: WorkflowJson[] }): VNode {
  const isShared = (name: string): boolean => workflows.filter((other) => other.name === name).length > 1;
  return (
    <>
      {workflows.map(({ id, name }) => (
        <option key={id} value={id}>
          {isShared(name) ? `${name} (${splitName(id).module ?? "class"})` : name}
        </option>
      ))}
    </>
  );
}

interface Props {
  workflows: WorkflowJson[];
  preferred?: string | null;
  onClose(): void;
}

function StartDialog({ workflows, preferred, onClose }: Props): VNode {
  const [chosen, setChosen] = useState(preferred);
  const workflow = workflows.find(({ id }) => id === chosen) ?? workflows[0];
  const isClass = workflow?.style === "classes";
  const label = isClass ? "Params" : "Arguments";

  async function submit({ args, attributes, startAt }: Fields): Promise<void> {
    const given = parseJson(label, args);
    const isList = given === undefined || (Array.isArray(given) && !isClass);
    const { runId } = await post<{ runId: string }>("/runs", {
      workflow: workflow?.id,
      args: isList ? given : [given],
      attributes: parseJson("Attributes", attributes),
      startAt: startAt?.trim() || undefined,
    });
    navigate(runPath(runId));
  }

  return (
    <Dialog title="Start a run" confirm="Start" submit={submit} onClose={onClose}>
      <div class="field">
        <label for="workflow">Workflow</label>
        <select id="workflow" value={workflow?.id} onChange={({ currentTarget }) => setChosen(currentTarget.value)}>
          <WorkflowOptions workflows={workflows} />
        </select>
      </div>
      <Field
        label={label}
        name="args"
        rows={5}
        placeholder={isClass ? '{ "id": 1 }' : '["first", { "second": 2 }]'}
        hint={isClass ? "JSON. The run gets it as event.payload." : "A JSON list, or a single argument by itself."}
      />
      <Field label="Attributes" name="attributes" rows={1} placeholder='{ "customer": "acme" }' />
      <Field label="Start after" name="startAt" placeholder="Now, or a duration such as 10m" />
    </Dialog>
  );
}

export function StartButton({ workflows = [], preferred }: Partial<Omit<Props, "onClose">>): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button tone="primary" icon="play" disabled={workflows.length === 0} onClick={() => setOpen(true)}>
        Start a run
      </Button>
      {isOpen && <StartDialog workflows={workflows} preferred={preferred} onClose={() => setOpen(false)} />}
    </>
  );
}
