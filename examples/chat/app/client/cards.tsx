import { type ReactNode, useEffect, useState } from "react";
import type { Booking, Flight, Search, Trip, Watch } from "../travel.ts";
import type { Conversation } from "./use-conversation.ts";

const DAY = new Intl.DateTimeFormat("en-GB", { weekday: "short", day: "numeric", month: "short", timeZone: "UTC" });
const OUTCOMES = { asking: "Not completed", approved: "Approved", rejected: "Rejected", expired: "Expired" };

const routeOf = ({ from, to, date }: Trip): string => `${from} → ${to}, ${DAY.format(new Date(date))}`;

interface CardProps {
  title: string;
  trip?: Trip;
  status: ReactNode;
  tone?: "waiting" | "good";
  children?: ReactNode;
}

export function Card({ title, trip, status, tone, children }: CardProps) {
  return (
    <section className="card" data-tone={tone} aria-label={title}>
      <div className="heading">
        <h3>{title}</h3>
        <span className="route">{trip && routeOf(trip)}</span>
        <span className="badge">{status}</span>
      </div>
      {children}
    </section>
  );
}

function FlightRow({ flight, children }: { flight: Flight; children?: ReactNode }) {
  return (
    <div className="row">
      <div className="grow">
        <strong>
          {flight.departs} – {flight.arrives}
        </strong>
        <small>
          {flight.airline} · {flight.number}
        </small>
      </div>
      <strong className="fare">€{flight.euros}</strong>
      {children}
    </div>
  );
}

function useTimeLeft(until: number): number {
  const [now, setNow] = useState(Date.now);
  useEffect(() => {
    const timer = setInterval(() => setNow(Date.now()), 100);
    return () => clearInterval(timer);
  }, []);
  return Math.max(0, until - now);
}

export function SearchCard(props: { trip: Trip; search: Search; conversation: Conversation }) {
  const { flights } = props.search;
  const { isAnswering, send } = props.conversation;
  return (
    <Card title="Flights" trip={props.trip} status={`${flights.length} found`}>
      {flights.map((flight) => (
        <FlightRow key={flight.number} flight={flight}>
          {["Watch", "Book"].map((verb) => {
            const request = `${verb} ${flight.number}`;
            return (
              <button
                key={verb}
                type="button"
                aria-label={request}
                disabled={isAnswering}
                onClick={() => send(request)}
              >
                {verb}
              </button>
            );
          })}
        </FlightRow>
      ))}
    </Card>
  );
}

export function WatchCard({ watch, isLive }: { watch: Watch; isLive: boolean }) {
  if (watch.status === "sleeping" && isLive) return <Sleeping {...watch} />;
  const checked = (before: number): string => (before === watch.flight.euros ? "Unchanged" : `Was €${before}`);
  const status = watch.status === "checked" ? checked(watch.eurosBefore) : "Not completed";
  return (
    <Card title="Fare watch" trip={watch.flight} status={status}>
      <FlightRow flight={watch.flight} />
    </Card>
  );
}

function Sleeping({ flight, since, until }: Extract<Watch, { status: "sleeping" }>) {
  const left = useTimeLeft(until);
  return (
    <Card title="Fare watch" trip={flight} status={`Sleeping, ${Math.ceil(left / 1000)} s`} tone="waiting">
      <FlightRow flight={flight} />
      <progress aria-label="Time slept" max={until - since} value={until - since - left} />
    </Card>
  );
}

interface Decidable {
  decide(approved: boolean): Promise<unknown>;
}

export function BookingCard({ booking, isLive, decide }: Decidable & { booking: Booking; isLive: boolean }) {
  if (booking.status === "asking" && isLive) return <Asking {...booking} decide={decide} />;
  const isBooked = booking.status === "booked";
  const status = isBooked ? `Booked, ${booking.reference}` : OUTCOMES[booking.status];
  return (
    <Card title="Booking" trip={booking.flight} status={status} tone={isBooked ? "good" : undefined}>
      <FlightRow flight={booking.flight} />
    </Card>
  );
}

function Asking({ flight, until, decide }: Decidable & Extract<Booking, { status: "asking" }>) {
  const left = new Date(useTimeLeft(until)).toISOString().slice(14, 19);
  const [isSent, setIsSent] = useState(false);
  const [problem, setProblem] = useState("");
  const choose = (approved: boolean): void => {
    setIsSent(true);
    decide(approved).catch((error: Error) => {
      setProblem(error.message);
      setIsSent(false);
    });
  };
  return (
    <Card title="Booking" trip={flight} status="Needs your approval" tone="waiting">
      <FlightRow flight={flight} />
      <div className="row">
        <small className="grow">{problem || `Held for ${left}`}</small>
        <button type="button" disabled={isSent} onClick={() => choose(false)}>
          Reject
        </button>
        <button type="button" className="primary" disabled={isSent} onClick={() => choose(true)}>
          Approve €{flight.euros}
        </button>
      </div>
    </Card>
  );
}
