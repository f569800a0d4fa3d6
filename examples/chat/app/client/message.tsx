import type { ToolUIPart } from "ai";
import type { TravelMessage, TravelTools } from "../travel.ts";
import { BookingCard, Card, SearchCard, WatchCard } from "./cards.tsx";
import type { Conversation } from "./use-conversation.ts";

interface Props {
  /** The message is still being written. */
  isLive: boolean;
  conversation: Conversation;
}

const TITLES = { "tool-searchFlights": "Flights", "tool-watchFare": "Fare watch", "tool-bookFlight": "Booking" };

export function Message({ message, ...props }: Props & { message: TravelMessage }) {
  return (
    <article className={message.role}>
      {message.parts.map((part, at) => {
        if (part.type === "text") return <p key={at}>{part.text}</p>;
        if (!("toolCallId" in part) || part.type === "dynamic-tool") return null;
        return <Tool key={part.toolCallId} part={part} {...props} />;
      })}
    </article>
  );
}

function Tool({ part, isLive, conversation }: Props & { part: ToolUIPart<TravelTools> }) {
  if (part.state !== "output-available") {
    const isWorking = isLive && part.state !== "output-error";
    return <Card title={TITLES[part.type]} status={isWorking ? "Working…" : "Not completed"} />;
  }
  switch (part.type) {
    case "tool-searchFlights":
      return <SearchCard trip={part.input} search={part.output} conversation={conversation} />;
    case "tool-watchFare":
      return <WatchCard watch={part.output} isLive={isLive} />;
    case "tool-bookFlight": {
      const decide = (approved: boolean) => conversation.decide(part.toolCallId, approved);
      return <BookingCard booking={part.output} isLive={isLive} decide={decide} />;
    }
  }
}
