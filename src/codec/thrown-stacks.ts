// A failure's stack is stored as the source has it, since only the build that threw can tell what its positions mean.

type Properties = Record<string, unknown>;
type Rewrite = (stack: string, message: string) => string;

let rewrite: Rewrite | undefined;
/** The stack that each error was read from storage with, which may be an earlier build's. */
const storedStacks = new WeakMap<Error, unknown>();

export function rewriteThrownStacks(given: Rewrite): void {
  rewrite = given;
}

export function noteStoredStack(error: Error, stack: unknown): Error {
  storedStacks.set(error, stack);
  return error;
}

export const storedStackOf = (error: Error): unknown => storedStacks.get(error);

export function withSourceStack(error: Error, properties: Properties): Properties {
  const { stack, message } = properties;
  if (!rewrite || typeof stack !== "string" || stack === storedStacks.get(error)) return properties;
  return { ...properties, stack: rewrite(stack, typeof message === "string" ? message : "") };
}
