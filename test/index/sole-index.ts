import { D1Index } from "../../src/cloudflare/d1-index.ts";

/** An index of one database, for reports that come from no run. */
export function soleIndex(database: D1Database) {
  const index = new D1Index(() => [database]);
  const home: any = { shards: [1] };
  return {
    report: (report) => index.report(report, home),
    remove: (runId, version) => index.remove(runId, version, home),
    claim: (token, claim, replacing?) => index.claim(token, claim, replacing, home),
  };
}
