// Reports its progress on a stream. A reader can join late, or leave and come back, and misses nothing.
import { getWritable, sleep } from "workflow";

export interface Progress {
  page: number;
  of: number;
  rows: number;
}

export async function progress(pages = 10) {
  "use workflow";
  const writer = getWritable<Progress>().getWriter();
  let rows = 0;
  for (let page = 1; page <= pages; page++) {
    rows += await importPage(page);
    await writer.write({ page, of: pages, rows });
    await sleep("500ms");
  }
  return { rows };
}

/** Stands in for a slow, rate-limited source. Gives the number of rows that it read. */
export async function importPage(page: number) {
  "use step";
  return 100 + page;
}
