// A run that makes many calls gets a socket to its object, which spares each of them a request to the Worker.
import type { Answer, Call, Frame } from "../protocol.ts";
import { fromWire, toWire } from "../wire.ts";

/** The app closes a socket as soon as it is idle, so none needs to hibernate. */
export function acceptSocket(answer: (calls: Call[]) => Promise<Answer[]>): Response {
  const { 0: client, 1: server } = new WebSocketPair();
  // The app repeats over HTTP whatever has not been answered.
  const close = (): void => server.close(1000);
  const receive = async (data: ArrayBuffer): Promise<void> => {
    const { at, items } = fromWire<Frame<Call>>(new Uint8Array(data));
    server.send(toWire({ at, items: await answer(items) }));
  };
  server.binaryType = "arraybuffer";
  server.accept();
  server.addEventListener(
    "message",
    ({ data }) =>
      void receive(data as ArrayBuffer)
        .catch(close)
        .catch(() => {}),
  );
  server.addEventListener("close", close);
  return new Response(null, { status: 101, webSocket: client });
}
