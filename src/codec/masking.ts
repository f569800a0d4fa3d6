// Keeps the credentials in stored headers from the people who look at a run. Its code still gets them.
import { parse, stringify } from "devalue";
import type { HeaderList } from "./bodies.ts";
import { fromUtf8, pack, toUtf8, unpack } from "./bytes.ts";
import type { Stored } from "./revive.ts";
import type { Encoded } from "./value.ts";

const MASK = "[REDACTED]";

/** Whatever lets its bearer in. A signature is good for one body only, and is what one debugs a webhook by. */
const CREDENTIAL = /authorization|cookie|(^|[-_])(auth|api[-_]?key|token|secret|password|jwt)([-_]|$)/i;
const MAY_HOLD_HEADERS = /"(Headers|Request|Response)"/;

function headersIn(stored: Stored): HeaderList {
  if (stored[0] === "Headers") return stored[1];
  return stored[0] === "Request" || stored[0] === "Response" ? stored[1].headers : [];
}

/** Leaves every tagged array as it was stored, so that no class or function has to be known here. */
function maskText(text: string): string {
  const wrappers = new Map<Stored, object>();
  const wrapped = new Map<unknown, Stored>();
  const wrap = (stored: Stored): object => {
    const wrapper = wrappers.get(stored) ?? {};
    wrappers.set(stored, wrapper);
    wrapped.set(wrapper, stored);
    return wrapper;
  };
  const value = parse(text, { $: wrap });
  const secrets = [...wrappers.keys()].flatMap(headersIn).filter(([name]) => CREDENTIAL.test(name));
  if (secrets.length === 0) return text;
  for (const header of secrets) header[1] = MASK;
  return stringify(value, { $: (part: unknown) => wrapped.get(part) });
}

/** The same value with the credentials in its headers masked, or the very one that was given if it has none. */
export function maskCredentials<Value extends Encoded>(encoded: Value): Value {
  const [textBytes, ...attachments] = typeof encoded === "string" ? [] : unpack(encoded);
  const text = textBytes ? fromUtf8(textBytes) : String(encoded);
  const masked = MAY_HOLD_HEADERS.test(text) ? maskText(text) : text;
  if (masked === text) return encoded;
  return (textBytes ? pack([toUtf8(masked), ...attachments]) : masked) as Value;
}
