import fs from "node:fs";
import path from "node:path";
import type { DevServer } from "../support/dev-server.ts";

/** Whether any file of the server's objects or its D1 database holds this text. */
export function isStored({ storage }: DevServer, text: string): boolean {
  return fs
    .readdirSync(storage, { recursive: true, withFileTypes: true })
    .some((file) => file.isFile() && fs.readFileSync(path.join(file.parentPath, file.name)).includes(text));
}
