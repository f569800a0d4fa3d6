import { toUtf8 } from "./bytes.ts";
import { FatalError, invalid } from "./errors.ts";
import { LIMITS } from "./limits.ts";

export type Attributes = Record<string, string>;
/** `null` removes a key. */
export type AttributeChanges = [key: string, value: string | null][];

/** Checks a token, key or name. SQLite would merge lone surrogates into one replacement character. */
export function checkName(what: string, name: unknown): string {
  if (typeof name !== "string" || name === "") throw invalid(`${what} must be a string that is not empty.`);
  if (!name.isWellFormed()) throw invalid(`${what} holds half of a surrogate pair. Was it cut inside an emoji?`);
  const bytes = name.length * 3 <= LIMITS.nameBytes ? 0 : toUtf8(name).length;
  if (bytes > LIMITS.nameBytes) {
    throw invalid(`${what} is ${bytes} bytes long, and the limit is ${LIMITS.nameBytes}. Use a hash of it instead.`);
  }
  return name;
}

function attributeProblem(key: string, value: unknown, allowReserved: boolean): string | undefined {
  if (key === "" || key.length > LIMITS.attributeKeyCharacters) {
    return `needs a key of 1 to ${LIMITS.attributeKeyCharacters} characters`;
  }
  if (key.startsWith("$") && !allowReserved) return 'starts with "$", which is reserved for libraries';
  if (value === undefined) return undefined;
  if (typeof value !== "string") return `must be a string, not ${value === null ? "null" : `a ${typeof value}`}`;
  if (toUtf8(value).length > LIMITS.attributeValueBytes) return `is over ${LIMITS.attributeValueBytes} bytes long`;
  return undefined;
}

export function toAttributeChanges(given: unknown, allowReserved = false): AttributeChanges {
  if (typeof given !== "object" || given === null || Array.isArray(given)) {
    throw new FatalError('Attributes must be an object of strings, such as { plan: "pro" }.');
  }
  return Object.entries(given).map(([key, value]) => {
    const problem = attributeProblem(key, value, allowReserved);
    if (problem) throw new FatalError(`The attribute ${JSON.stringify(key.slice(0, 80))} ${problem}.`);
    return [key.toWellFormed(), value?.toWellFormed() ?? null];
  });
}

export function applyAttributeChanges(attributes: Attributes, changes: AttributeChanges): Attributes {
  const merged = new Map(Object.entries(attributes));
  for (const [key, value] of changes) {
    if (value === null) merged.delete(key);
    else merged.set(key, value);
  }
  if (merged.size > LIMITS.attributes) {
    throw new FatalError(`A run can have ${LIMITS.attributes} attributes, and this would make ${merged.size}.`);
  }
  return Object.fromEntries(merged);
}

/** The function's name in an id. A class's names are short already. */
export const shortName = (id: string): string => /^(?:workflow|step|class)\/\/.+?\/\/(.+)$/s.exec(id)?.[1] ?? id;
