import { env } from "cloudflare:workers";
import { createOpenAI } from "@ai-sdk/openai";
import { createWorkersAI } from "workers-ai-provider";
import { WORKFLOW_DESERIALIZE, WORKFLOW_SERIALIZE } from "workflow/serde";
import type { ModelInfo } from "../travel.ts";
import type { Model } from "./script.ts";
import { scriptedModel } from "./scripted-model.ts";

interface Settings {
  OPENAI_API_KEY?: string;
  AI?: Ai;
  MODEL?: string;
}

function chooseModel(): Pick<Model, "modelId" | "doStream" | "doGenerate"> {
  const { OPENAI_API_KEY: apiKey, AI: binding, MODEL }: Settings = env;
  if (apiKey) return createOpenAI({ apiKey })(MODEL || "gpt-5.4-mini");
  if (binding) return createWorkersAI({ binding })(MODEL || "@cf/zai-org/glm-4.7-flash");
  return scriptedModel;
}

export function modelInfo(): ModelInfo {
  const model = chooseModel();
  return { name: model.modelId, isScripted: model === scriptedModel };
}

/**
 * The agent passes its model to a step, which stores it. A provider's own model would store its API key, and a binding
 * cannot be stored at all. This one stores nothing, and finds the real model inside the step.
 */
export class TravelModel implements Model {
  readonly specificationVersion = "v4";
  readonly provider = "travel";
  readonly modelId = "travel";
  readonly supportedUrls = {};
  readonly doStream: Model["doStream"] = (options) => chooseModel().doStream(options);
  readonly doGenerate: Model["doGenerate"] = (options) => chooseModel().doGenerate(options);

  static [WORKFLOW_SERIALIZE]() {
    return {};
  }

  static [WORKFLOW_DESERIALIZE](): TravelModel {
    return new TravelModel();
  }
}
