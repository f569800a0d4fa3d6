import { render, type VNode } from "preact";
import { useCallback, useEffect, useState } from "preact/hooks";
import type { Session } from "../session-state.ts";
import { request, SIGNED_OUT } from "./api.ts";
import { Icon } from "./kit/icon.tsx";
import { Link, useLocation } from "./kit/navigation.tsx";
import { Button, Empty, Loading } from "./kit/parts.tsx";
import { OverviewPage } from "./overview/page.tsx";
import { QueuesPage } from "./queues/page.tsx";
import { RunPage } from "./run/page.tsx";
import { RunsPage } from "./runs/page.tsx";
import { SignIn } from "./sign-in.tsx";
import { VersionsPage } from "./versions/page.tsx";
import { WorkflowPage, WorkflowsPage } from "./workflows/pages.tsx";

const THEME_KEY = "perdure-theme";
const { dataset } = document.documentElement;

function switchTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const chosen = (dataset.theme || system) === "dark" ? "light" : "dark";
  // Switching back to the system's theme follows the system again.
  dataset.theme = chosen === system ? "" : chosen;
  localStorage.setItem(THEME_KEY, dataset.theme);
}

const SECTIONS = ["overview", "runs", "workflows", "queues", "versions"];

/** The root is the overview. With filters, it is the list of runs, as in links from before there was one. */
function useRoute(): { section: string; id?: string; query: URLSearchParams } {
  const { path, query } = useLocation();
  const [, section, id] = path.split("/");
  return { section: section || (query.size > 0 ? "runs" : "overview"), id, query };
}

/** An address that was cut short may end in half an escape. */
const unescaped = (text: string): string => new URLSearchParams(`id=${text}`).get("id") ?? text;

function Pages(): VNode {
  const { section, id, query } = useRoute();
  useEffect(() => {
    scrollTo(0, 0);
    // The link that led here has gone, and a keyboard or a screen reader would be left nowhere.
    if (document.activeElement === document.body) document.querySelector("main")?.focus({ preventScroll: true });
  }, [section, id]);
  if (section === "queues") return <QueuesPage />;
  if (section === "versions") return <VersionsPage query={query} />;
  if (section === "overview") return <OverviewPage query={query} />;
  if (section === "workflows")
    return id ? <WorkflowPage key={id} id={unescaped(id)} query={query} /> : <WorkflowsPage query={query} />;
  return id ? <RunPage key={id} runId={id} tab={query.get("tab")} /> : <RunsPage query={query} />;
}

function Sections(): VNode {
  const { section } = useRoute();
  return (
    <nav class="sections" aria-label="Sections">
      {SECTIONS.map((each) => (
        <Link key={each} to={each === "overview" ? "" : `/${each}`} isCurrent={each === section}>
          {each}
        </Link>
      ))}
    </nav>
  );
}

function App(): VNode {
  const [session, setSession] = useState<Session | Error>();
  const check = useCallback(() => request<Session>("/session").then(setSession, setSession), []);
  useEffect(() => {
    void check();
    addEventListener(SIGNED_OUT, check);
  }, [check]);

  function content(): VNode {
    if (!session) return <Loading />;
    if (!(session instanceof Error))
      return session.admittedBy ? <Pages /> : <SignIn session={session} onSignIn={check} />;
    return (
      <Empty icon="warning" title={session.message}>
        <Button onClick={check}>Try again</Button>
      </Empty>
    );
  }

  return (
    <>
      <header class="top">
        <Link to="" class="brand">
          <Icon name="logo" /> Perdure
        </Link>
        {!(session instanceof Error) && session?.admittedBy && <Sections />}
        <span class="host">{location.host}</span>
        <Button tone="quiet" icon="theme" label="Switch between light and dark" onClick={switchTheme} />
        {!(session instanceof Error) && session?.admittedBy === "session" && (
          <Button tone="quiet" onClick={() => request("/session", { method: "DELETE" }).then(check, setSession)}>
            Sign out
          </Button>
        )}
      </header>
      <main tabIndex={-1}>{content()}</main>
    </>
  );
}

dataset.theme = localStorage.getItem(THEME_KEY) ?? "";
document.body.replaceChildren();
render(<App />, document.body);
