import type { VNode } from "preact";
import type { Fields } from "../kit/dialog.tsx";

export const RetryOptions = (): VNode => (
  <>
    <label class="check">
      <input type="checkbox" name="upgrade" defaultChecked />
      Use the newest code, if the history matches it
    </label>
    <label class="check">
      <input type="checkbox" name="force" />
      Force it, even if that may repeat a step that has had its effect
    </label>
  </>
);

export const retryOptionsIn = ({ upgrade, force }: Fields): { upgrade: boolean; force: boolean } => ({
  upgrade: upgrade !== undefined,
  force: force !== undefined,
});
