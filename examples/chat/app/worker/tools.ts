// A tool runs as workflow code, so it can call steps, sleep and wait for a person.
import { tool } from "ai";
import { defineHook, getWorkflowMetadata, getWritable, sleep } from "workflow";
import { z } from "zod";
import type { Booking, Choice, Watch } from "../travel.ts";
import { findFlights, issueTicket, quote } from "./airline.ts";

const WATCH_MS = 8000;
const APPROVAL_MS = 10 * 60_000;

const city = z.string().min(1).max(60).describe("The name of a city");
const trip = z.object({ from: city, to: city, date: z.iso.date() });
const choice = trip.extend({ number: z.string().describe("A flight number from searchFlights") });

export const decision = z.object({ approved: z.boolean() });
export const approval = defineHook({ schema: decision });
export const approvalToken = (runId: string, toolCallId: string): string => `approval:${runId}:${toolCallId}`;

export async function send(part: object): Promise<void> {
  const writer = getWritable().getWriter();
  await writer.write(part);
  writer.releaseLock();
}

/** Gives the tool's card an output to show for now. The model sees only what the tool returns. */
const show = (toolCallId: string, output: Watch | Booking): Promise<void> =>
  send({ type: "tool-result", toolCallId, output });

async function watchFare(wanted: Choice, { toolCallId }: { toolCallId: string }): Promise<Watch> {
  const flight = await quote(wanted);
  await show(toolCallId, { status: "sleeping", flight, since: Date.now(), until: Date.now() + WATCH_MS });
  await sleep(WATCH_MS);
  return { status: "checked", flight: await quote(wanted), eurosBefore: flight.euros };
}

async function bookFlight(wanted: Choice, { toolCallId }: { toolCallId: string }): Promise<Booking> {
  const flight = await quote(wanted);
  using hook = approval.create({ token: approvalToken(getWorkflowMetadata().workflowRunId, toolCallId) });
  // The buttons appear only once the hook can be reached.
  await hook.getConflict();
  await show(toolCallId, { status: "asking", flight, until: Date.now() + APPROVAL_MS });

  const answer = await Promise.race([hook, sleep(APPROVAL_MS)]);
  if (!answer?.approved) return { status: answer ? "rejected" : "expired", flight };
  await show(toolCallId, { status: "approved", flight });
  return { status: "booked", flight, reference: await issueTicket(flight) };
}

export const tools = {
  searchFlights: tool({
    description: "Lists the flights between two cities on a day, with fares in euros.",
    inputSchema: trip,
    execute: async (wanted) => ({ flights: await findFlights(wanted) }),
  }),
  watchFare: tool({
    description: "Waits a little, then checks a flight's fare again.",
    inputSchema: choice,
    execute: watchFare,
  }),
  bookFlight: tool({
    description: "Books a flight. The traveller is shown the fare and approves or rejects it, so do not ask first.",
    inputSchema: choice,
    execute: bookFlight,
  }),
};
