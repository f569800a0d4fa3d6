import { isToolUIPart, type UIMessage } from "ai";

type Parts = UIMessage["parts"];

/** The agent goes on only from a step whose tools have answered. Any other earlier step is a failed attempt. */
export function latestAttempts(parts: Parts): Parts {
  const steps: Parts[] = [[]];
  for (const part of parts) {
    if (part.type === "step-start") steps.push([]);
    steps.at(-1)?.push(part);
  }
  const hasAnswer = (step: Parts) =>
    step.some((part) => isToolUIPart(part) && !part.providerExecuted && part.state === "output-available");
  return steps.filter((step, at) => at === 0 || at === steps.length - 1 || hasAnswer(step)).flat();
}
