// What the Worker and the page say to each other.
import type { UIMessage } from "ai";

export interface Trip {
  from: string;
  to: string;
  /** YYYY-MM-DD. */
  date: string;
}

export interface Choice extends Trip {
  number: string;
}

export interface Flight extends Choice {
  airline: string;
  departs: string;
  arrives: string;
  euros: number;
}

export type Search = { flights: Flight[] };

export type Watch =
  | { status: "sleeping"; flight: Flight; since: number; until: number }
  | { status: "checked"; flight: Flight; eurosBefore: number };

export type Booking =
  | { status: "asking"; flight: Flight; until: number }
  | { status: "approved" | "rejected" | "expired"; flight: Flight }
  | { status: "booked"; flight: Flight; reference: string };

export type TravelTools = {
  searchFlights: { input: Trip; output: Search };
  watchFare: { input: Choice; output: Watch };
  bookFlight: { input: Choice; output: Booking };
};

export type TravelMessage = UIMessage<unknown, Record<string, never>, TravelTools>;

export interface ModelInfo {
  name: string;
  isScripted: boolean;
}
