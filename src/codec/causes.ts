import { isError } from "./errors.ts";

/** An error and its causes, nearest first. The bound also ends a cycle. */
export function withCauses(error: unknown, most = 5): Error[] {
  const chain: Error[] = [];
  for (let link = error; isError(link) && chain.length < most; link = link.cause) chain.push(link);
  return chain;
}
