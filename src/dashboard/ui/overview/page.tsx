import type { VNode } from "preact";
import { useTitle } from "../kit/navigation.tsx";
import { PeriodSelect } from "../runs/period.tsx";
import { Search } from "../runs/search.tsx";
import { StartButton } from "../runs/start.tsx";
import { useWorkflows } from "../workflows/state.ts";
import { Report } from "./report.tsx";
import { periodIn } from "./stats.ts";

export function OverviewPage({ query }: { query: URLSearchParams }): VNode {
  const period = periodIn(query);
  const workflows = useWorkflows().data?.data;
  useTitle("Overview");
  return (
    <>
      <div class="heading">
        <h1>Overview</h1>
        <div class="actions">
          <Search query={new URLSearchParams()} />
          <PeriodSelect path="/overview" query={period} isRequired />
          <StartButton workflows={workflows} />
        </div>
      </div>
      <Report period={period} workflows={workflows} />
    </>
  );
}
