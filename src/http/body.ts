import { readBounded, tooLarge } from "../codec/bodies.ts";
import { invalid, messageOf, SerializationError } from "../codec/errors.ts";
import { formatBytes, LIMITS } from "../codec/limits.ts";

export function refuseIfDeclaredTooLarge(request: Request): void {
  const length = Number(request.headers.get("content-length"));
  if (length > LIMITS.valueBytes) throw tooLarge("The request's body", formatBytes(length));
}

/** JSON begins with an ASCII character, so UTF-16 shows in its first two bytes with or without a byte-order mark. */
function encodingOf([first, second]: Uint8Array, contentType: string): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return "utf-16be";
  const isLatin = first !== 0xef && /charset="?(iso-8859-1|latin-?1|windows-1252)\b/i.test(contentType);
  return isLatin ? "windows-1252" : "utf-8";
}

function toText(bytes: Uint8Array, contentType: string): string {
  const encoding = encodingOf(bytes, contentType);
  try {
    return new TextDecoder(encoding, { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw invalid(`The request's body is not valid ${encoding.toUpperCase()}. Send JSON in UTF-8, uncompressed.`);
  }
}

/** Counts brackets in the text, so that nothing deep is ever built or walked. */
function isTooDeep(text: string): boolean {
  let depth = 0;
  let isInString = false;
  for (let at = 0; at < text.length && depth <= LIMITS.valueDepth; at++) {
    const character = text[at];
    if (character === '"') isInString = !isInString;
    else if (isInString) at += character === "\\" ? 1 : 0;
    else if (character === "[" || character === "{") depth++;
    else if (character === "]" || character === "}") depth--;
  }
  return depth > LIMITS.valueDepth;
}

/** The body as JSON, whatever type it claims to be, since `curl -d` claims a form. An empty body is `undefined`. */
export async function readJson(request: Request): Promise<unknown> {
  refuseIfDeclaredTooLarge(request);
  if (request.body === null) return undefined;
  const text = toText(await readBounded(request.body), request.headers.get("content-type") ?? "").trim();
  if (text === "") return undefined;
  if (isTooDeep(text)) {
    const message = `The request's body is nested more than ${LIMITS.valueDepth} levels deep. Flatten it.`;
    throw new SerializationError(message, { code: "too_deep" });
  }
  try {
    return JSON.parse(text);
  } catch (error) {
    throw invalid(`The request's body is not JSON: ${messageOf(error)}`);
  }
}
