// Production's limits, which the local runtime enforces loosely or not at all.

const ROW_BYTES = 2_000_000;
const STATEMENT_BYTES = 100_000;
const PARAMETERS = 100;
const CALL_BYTES = 32 * 1024 * 1024;

/** Kept as well as thrown, since the engine survives a failed write and a test would never see the error. */
export const breaches: string[] = [];
export const seen = { statements: 0, calls: 0 };

function limit(what: string, size: number, most: number): void {
  if (size <= most) return;
  breaches.push(`${what}: ${size}, where production allows ${most}`);
  throw new Error(breaches.at(-1));
}

const storedBytes = (value: any): number =>
  typeof value === "string" ? new TextEncoder().encode(value).length : (value?.byteLength ?? 8);

/** A row is made of one statement's bindings, so their sum bounds it and each string in it. */
export function guardStatement(sql: string, bindings: unknown[]): void {
  seen.statements++;
  const what = sql.slice(0, 40);
  limit(`Bytes of SQL in ${what}`, storedBytes(sql), STATEMENT_BYTES);
  limit(`Parameters of ${what}`, bindings.length, PARAMETERS);
  limit(
    `Bytes bound to ${what}`,
    bindings.map(storedBytes).reduce((sum, bytes) => sum + bytes, 0),
    ROW_BYTES,
  );
}

/** At least what a structured clone takes, which copies the whole buffer behind a view. */
function clonedBytes(value: unknown): number {
  if (typeof value === "string") return 2 * value.length + 8;
  if (ArrayBuffer.isView(value)) return value.buffer.byteLength + 16;
  if (typeof value !== "object" || value === null) return 9;
  return Object.entries(value).reduce((sum, [key, part]) => sum + clonedBytes(key) + clonedBytes(part), 8);
}

export function guardCall<Message>(method: string, message: Message): Message {
  seen.calls++;
  limit(`Bytes in the call ${method}`, clonedBytes(message), CALL_BYTES);
  return message;
}
