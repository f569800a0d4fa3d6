import { type KeyboardEvent, type SyntheticEvent, useState } from "react";
import type { Conversation } from "./use-conversation.ts";

export function Composer({ conversation: { isAnswering, send, stop } }: { conversation: Conversation }) {
  const [text, setText] = useState("");
  const submit = (event: SyntheticEvent): void => {
    event.preventDefault();
    if (isAnswering || !text.trim()) return;
    send(text.trim());
    setText("");
  };
  const submitOnEnter = (event: KeyboardEvent): void => {
    if (event.key === "Enter" && !event.shiftKey && !event.nativeEvent.isComposing) submit(event);
  };
  return (
    <form onSubmit={submit}>
      <textarea
        aria-label="Message"
        placeholder="Ask for a flight"
        rows={1}
        maxLength={4000}
        value={text}
        onChange={(event) => setText(event.target.value)}
        onKeyDown={submitOnEnter}
      />
      {isAnswering ? (
        <button key="stop" type="button" onClick={stop}>
          Stop
        </button>
      ) : (
        <button key="send" type="submit" className="primary" disabled={!text.trim()}>
          Send
        </button>
      )}
    </form>
  );
}
