// What the scripted model says: a few rules on the last message of the conversation.

import type { LanguageModel } from "ai";
import type { Booking, Choice, Flight, Search, TravelTools, Trip, Watch } from "../travel.ts";

export type Model = Extract<LanguageModel, { specificationVersion: "v4" }>;

type Prompt = Parameters<Model["doStream"]>[0]["prompt"];

export interface Line {
  text: string;
  call?: { toolName: keyof TravelTools; input: Trip | Choice };
}

const DAY_MS = 86_400_000;
const CITY = String.raw`(\p{L}[\p{L}'-]*(?: (?!(?:to|from|on|in|next|this|for|please|tomorrow)\b)\p{L}[\p{L}'-]*)?)`;
const DESTINATION = new RegExp(String.raw`\bto (?!(?:go|fly|book|travel|visit|get|see|find|watch)\b)${CITY}`, "iu");
const ORIGIN = new RegExp(String.raw`\bfrom ${CITY}`, "iu");
const HELP =
  "I am a script and not a real model, so I know only a few phrases. Try “Find flights from Berlin to Lisbon”, " +
  "then “Watch the fare” or “Book the cheapest”.";

const cheapest = (flights: Flight[]): Flight | undefined => flights.toSorted((a, b) => a.euros - b.euros)[0];
const capitalised = (name: string): string => name.replace(/(^| )\p{L}/gu, (initial) => initial.toUpperCase());

function toolResults(prompt: Prompt): (Search | Watch | Booking | undefined)[] {
  return prompt
    .flatMap((message) => (message.role === "tool" ? message.content : []))
    .map((part) => (part.type === "tool-result" && part.output.type === "json" ? part.output.value : undefined))
    .map((value) => value as Search | Watch | Booking | undefined);
}

function tripIn(text: string): Trip | undefined {
  const to = DESTINATION.exec(text)?.[1];
  const inTwoWeeks = new Date(Date.now() + 14 * DAY_MS).toISOString().slice(0, 10);
  const date = /\d{4}-\d\d-\d\d/.exec(text)?.[0] ?? inTwoWeeks;
  return to ? { from: capitalised(ORIGIN.exec(text)?.[1] ?? "London"), to: capitalised(to), date } : undefined;
}

function reply(text: string, found: Flight[][]): Line {
  const named = found.flat().findLast(({ number }) => text.toUpperCase().includes(number));
  const trip = named ? undefined : tripIn(text);
  if (trip) return { text: `Let me see what flies to ${trip.to}.`, call: { toolName: "searchFlights", input: trip } };

  const flight = named ?? cheapest(found.at(-1) ?? []);
  if (!flight) return { text: HELP };
  const input = { from: flight.from, to: flight.to, date: flight.date, number: flight.number };
  if (/\b(watch|wait|check)/i.test(text)) {
    return { text: `I will sleep on ${flight.number} and then look again.`, call: { toolName: "watchFare", input } };
  }
  if (!/\b(book|buy|yes)/i.test(text)) return { text: HELP };
  return {
    text: `Here is ${flight.number}. Nothing is booked until you approve.`,
    call: { toolName: "bookFlight", input },
  };
}

function comment(result: Search | Watch | Booking | undefined): string {
  if (!result) return "That did not work. Shall we search again?";
  if ("flights" in result) {
    const best = cheapest(result.flights);
    if (!best) return "Nothing flies there on that day.";
    return (
      `The best fare is €${best.euros}, with ${best.airline}. It leaves ${best.from} at ${best.departs} and lands ` +
      `in ${best.to} at ${best.arrives}. I can book it now, or keep an eye on the fare for a moment first. You can ` +
      "reload this page whenever you like, even as I write, and I will carry on where I was."
    );
  }
  const { number, euros, to } = result.flight;
  if (result.status === "checked") return `The fare for ${number} is €${euros}. Shall I book it?`;
  if (result.status === "booked") return `You are going to ${to}! Your booking reference is ${result.reference}.`;
  if (result.status === "expired") return "I did not hear back in time, so I booked nothing.";
  return "All right, I booked nothing. Would another flight suit you better?";
}

export function nextLine(prompt: Prompt): Line {
  const last = prompt.at(-1);
  const results = toolResults(prompt);
  if (last?.role !== "user") return { text: comment(results.at(-1)) };
  const text = last.content.map((part) => (part.type === "text" ? part.text : "")).join(" ");
  const found = results.flatMap((result) => (result && "flights" in result ? [result.flights] : []));
  return reply(text, found);
}
