import fs from "node:fs";
import path from "node:path";
import type { DevServer } from "../support/dev-server.ts";

/** Whether any file of the server's objects or its D1 database holds this text. */
export function isStored({ storage }: DevServer, text: string): boolean {
  const databases = fs.globSync("**/*.sqlite", { cwd: storage }).map((name) => path.join(storage, name));
  // An object that leaves memory moves its write-ahead log into its database, so the log is read first.
  return databases.some((file) => holds(`${file}-wal`, text) || holds(file, text));
}

function holds(file: string, text: string): boolean {
  try {
    return fs.readFileSync(file).includes(text);
  } catch (error) {
    if (error.code === "ENOENT") return false;
    throw error;
  }
}
