import { useEffect, useRef, useState } from "react";
import type { ModelInfo } from "../travel.ts";
import { Composer } from "./composer.tsx";
import { Message } from "./message.tsx";
import { useConversation } from "./use-conversation.ts";

const IDEAS = ["Find flights from Berlin to Lisbon", "Fly from Paris to Athens", "I want to go to Oslo"];

export function App({ model }: { model: ModelInfo }) {
  const [trip, setTrip] = useState(0);
  return <Chat key={trip} model={model} onNewTrip={() => setTrip(trip + 1)} />;
}

function Chat({ model, onNewTrip }: { model: ModelInfo; onNewTrip(): void }) {
  const conversation = useConversation();
  const { messages, isAnswering, error } = conversation;
  const scroller = useRef<HTMLElement>(null);
  useEffect(() => {
    // The column is reversed, so 0 is its end.
    if (isAnswering) scroller.current?.scrollTo({ top: 0 });
  }, [isAnswering]);
  const startOver = (): void => {
    conversation.clear();
    onNewTrip();
  };
  return (
    <>
      <header>
        <img src="/logo.svg" alt="" width="28" height="28" />
        <h1>Layover</h1>
        <span className={model.isScripted ? "badge scripted" : "badge"}>{model.name}</span>
        <button type="button" onClick={startOver} disabled={messages.length === 0}>
          New trip
        </button>
      </header>
      <main ref={scroller}>
        <div className="thread" role="log" aria-busy={isAnswering}>
          {messages.length === 0 && <Welcome isScripted={model.isScripted} send={conversation.send} />}
          {messages.map((message, at) => (
            <Message
              key={message.id}
              message={message}
              isLive={isAnswering && at === messages.length - 1}
              conversation={conversation}
            />
          ))}
          {isAnswering && <span className="pulse" role="status" aria-label="Answering" />}
          {error && (
            <p role="alert">This answer could not be finished. Send a message to go on, or reload to reconnect.</p>
          )}
        </div>
      </main>
      <footer>
        <Composer conversation={conversation} />
        <small>A Perdure demo. The flights are invented, and nothing is charged.</small>
      </footer>
    </>
  );
}

function Welcome({ isScripted, send }: { isScripted: boolean; send(text: string): void }) {
  return (
    <section className="welcome">
      <h2>Where to next?</h2>
      <p>I find flights, watch fares and book when you say so. Reload or close the page: I carry on without you.</p>
      <div className="ideas">
        {IDEAS.map((idea) => (
          <button key={idea} type="button" onClick={() => send(idea)}>
            {idea}
          </button>
        ))}
      </div>
      {isScripted && (
        <small>
          These replies come from a script. For a real model, set <code>OPENAI_API_KEY</code> or bind Workers AI.
        </small>
      )}
    </section>
  );
}
