import type { VNode } from "preact";
import type { Session } from "../session-state.ts";
import { request } from "./api.ts";
import { useSubmission } from "./kit/dialog.tsx";
import { Icon } from "./kit/icon.tsx";
import { useTitle } from "./kit/navigation.tsx";
import { Button, Problem } from "./kit/parts.tsx";

async function signIn(token = ""): Promise<void> {
  // People paste the whole line of .dev.vars as often as its value.
  const bare = token.replace(/^\s*(WORKFLOW_API_TOKEN\s*=|bearer\s)?\s*["']?|["']?\s*$/gi, "");
  if (/[^ -~]/.test(bare)) throw new Error("That is not this Worker's API token.");
  await request("/session", { method: "POST", headers: { authorization: `Bearer ${bare}` } });
}

function Closed({ hasAuthorize }: Session): VNode {
  if (hasAuthorize) {
    return (
      <>
        <h1>Sign in to the app first</h1>
        <p>The app decides who may see this dashboard, and it did not let you in. Sign in there, then reload.</p>
      </>
    );
  }
  return (
    <>
      <h1>The dashboard is closed</h1>
      <p>
        Set <code>WORKFLOW_API_TOKEN</code> in <code>.dev.vars</code> or with <code>wrangler secret put</code>, or give{" "}
        <code>workflowRouter</code> an <code>authorize</code> function.
      </p>
    </>
  );
}

export function SignIn({ session, onSignIn }: { session: Session; onSignIn(): Promise<void> }): VNode {
  const { isBusy, error, onSubmit } = useSubmission(({ token }) => signIn(token).then(onSignIn));
  useTitle("Sign in");
  return (
    <form class="card sign-in" onSubmit={onSubmit}>
      <Icon name="logo" />
      {session.hasToken ? (
        <>
          <h1>Sign in to Perdure</h1>
          <div class="field">
            <label for="token">API token</label>
            <input id="token" name="token" type="password" autocomplete="current-password" required ref={focus} />
            <small>
              The Worker's <code>WORKFLOW_API_TOKEN</code>. Locally it is in <code>.dev.vars</code>.
            </small>
          </div>
          <Problem error={error} />
          <Button tone="primary" disabled={isBusy}>
            Sign in
          </Button>
        </>
      ) : (
        <Closed {...session} />
      )}
    </form>
  );
}

function focus(input: HTMLInputElement | null): void {
  input?.focus();
}
