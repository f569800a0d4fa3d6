// Reading from every database of the index.
import type { Coverage } from "../scope/platform.ts";
import { readPersistently, type Tables } from "./database.ts";

export async function readAll<Result>(
  databases: D1Database[],
  read: (tables: Tables) => Promise<Result>,
): Promise<Coverage & { results: Result[] }> {
  return { results: await Promise.all(databases.map((database) => readPersistently(database, read))) };
}
