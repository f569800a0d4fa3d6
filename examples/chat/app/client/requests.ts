import type { ModelInfo } from "../travel.ts";
import { patientFetch } from "./patient-fetch.ts";

async function post(route: string, body: object = {}): Promise<Response> {
  const headers = { "content-type": "application/json" };
  const response = await patientFetch(`/api/${route}`, { method: "POST", headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const openSession = async (): Promise<ModelInfo> => (await post("session")).json();
export const stopAnswer = (runId: string): Promise<unknown> => post(`chat/${runId}/stop`);
export const sendDecision = (runId: string, toolCallId: string, approved: boolean): Promise<unknown> =>
  post(`chat/${runId}/approval`, { toolCallId, approved });
