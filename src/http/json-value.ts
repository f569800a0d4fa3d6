// How a stored value looks in JSON. It has no imports, so the CLI and the dashboard can use it too.

/** The key that marks a value which JSON cannot hold. */
export const TAG = "$perdure";

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

type Fields = { [key: string]: Json };
type Pairs = [Json, Json][];

interface Shapes {
  undefined: object;
  /** NaN, Infinity, -Infinity or -0. */
  Number: { value: string };
  BigInt: { value: string };
  /** Null for an invalid date. */
  Date: { value: string | null };
  RegExp: { value: string };
  URL: { value: string };
  URLSearchParams: { value: string };
  Map: { entries: Pairs };
  Headers: { entries: Pairs };
  FormData: { entries: Pairs };
  /** A plain object that has the tag as a key of its own. */
  Object: { entries: Pairs };
  Set: { values: Json[] };
  Bytes: { type: string; length: number; base64: string };
  Blob: { type: string; size: number; name?: string };
  Error: { name: string; message: string; stack?: string; cause?: Json } & Fields;
  Request: { method: string; url: string; headers: Json; body: Json };
  Response: { status: number; headers: Json; body: Json };
  Stream: { runId: string; name: string };
  AbortSignal: { aborted: boolean; reason?: Json };
  Instance: { class: string; data: Json };
  /** A step, a workflow or a class. */
  Code: { id: string; data?: Json };
  /** The value `up` levels further out, of which this is a part. */
  Cycle: { up: number };
  Omitted: { reason: string };
}

export type Tagged = { [Kind in keyof Shapes]: { [TAG]: Kind } & Shapes[Kind] }[keyof Shapes];

export const isTagged = (value: unknown): value is Tagged =>
  typeof value === "object" && value !== null && Object.hasOwn(value, TAG);
