import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button, Problem } from "./parts.tsx";

export type Fields = Record<string, string | undefined>;

export interface Submission {
  isBusy: boolean;
  error?: Error;
  onSubmit(event: SubmitEvent): void;
}

export function useSubmission(submit: (fields: Fields) => Promise<unknown>): Submission {
  const [state, setState] = useState<Omit<Submission, "onSubmit">>({ isBusy: false });
  async function onSubmit(event: SubmitEvent): Promise<void> {
    event.preventDefault();
    const fields = Object.fromEntries(new FormData(event.target as HTMLFormElement)) as Fields;
    setState({ isBusy: true });
    try {
      await submit(fields);
      setState({ isBusy: false });
    } catch (error) {
      setState({ isBusy: false, error: error as Error });
    }
  }
  return { ...state, onSubmit };
}

export interface Question {
  title: string;
  /** The text of the button that goes ahead. */
  confirm: string;
  isDestructive?: boolean;
  /** There is nothing to go ahead with yet. */
  isBlocked?: boolean;
  children?: ComponentChildren;
  /** If it fails, the dialog stays open with what was typed. */
  submit(fields: Fields): Promise<unknown>;
}

export function Dialog({
  title,
  confirm,
  isDestructive,
  isBlocked,
  children,
  submit,
  onClose,
}: Question & { onClose(): void }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const close = (): void => dialog.current?.close();
  const { isBusy, error, onSubmit } = useSubmission((fields) => submit(fields).then(close));
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-labelledby="dialog-title" onClose={onClose}>
      <form onSubmit={onSubmit}>
        <h2 id="dialog-title">{title}</h2>
        {children}
        <Problem error={error} />
        <footer>
          <Button onClick={close}>Close</Button>
          <Button tone={isDestructive ? "danger" : "primary"} disabled={isBusy || isBlocked}>
            {confirm}
          </Button>
        </footer>
      </form>
    </dialog>
  );
}

interface FieldProps {
  label: string;
  name: string;
  hint?: string;
  placeholder?: string;
  defaultValue?: string;
  required?: boolean;
  isTime?: boolean;
  /** Makes it a box for JSON. */
  rows?: number;
}

export const Field = ({ label, hint, rows, isTime, ...control }: FieldProps): VNode => (
  <div class="field">
    <label for={control.name}>{label}</label>
    {rows ? (
      <textarea id={control.name} rows={rows} spellcheck={false} autocapitalize="off" {...control} />
    ) : (
      <input
        id={control.name}
        autocomplete="off"
        {...control}
        {...(isTime ? { type: "datetime-local" } : { type: "text" })}
      />
    )}
    {hint && <small>{hint}</small>}
  </div>
);
