// Stands in for an airline's API, with invented flights. Each call on it is a step.
import { FatalError, getStepMetadata } from "workflow";
import type { Choice, Flight, Trip } from "../travel.ts";

const AIRLINES = ["Tern Air", "Albatross", "Swift Lines"];

const clock = (minutes: number): string => new Date(minutes * 60_000).toISOString().slice(11, 16);

function timetable({ from, to, date }: Trip): Flight[] {
  const seed = [...`${from}${to}`.toLowerCase()].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) % 9973, 0);
  return AIRLINES.map((airline, at) => {
    const departure = 390 + at * 290 + (seed % 12) * 5;
    return {
      from,
      to,
      date,
      airline,
      number: `${airline.slice(0, 2).toUpperCase()}${100 + ((seed * (at + 1)) % 900)}`,
      departs: clock(departure),
      arrives: clock(departure + 110 + (seed % 16) * 5),
      euros: 79 + ((seed * (at + 2)) % 140),
    };
  });
}

export async function findFlights(trip: Trip): Promise<Flight[]> {
  "use step";
  return timetable(trip);
}

export async function quote({ number, ...trip }: Choice): Promise<Flight> {
  "use step";
  const flight = timetable(trip).find((each) => each.number === number.toUpperCase());
  if (!flight) throw new FatalError(`There is no flight ${number} from ${trip.from} to ${trip.to}.`);
  return flight;
}

export async function issueTicket(flight: Flight): Promise<string> {
  "use step";
  // The step's id is the same in every attempt, so a retry gets the same ticket and not a second one.
  const order = new TextEncoder().encode(`${getStepMetadata().stepId} ${flight.number}`);
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", order));
  return digest.slice(0, 3).toHex().toUpperCase();
}
