// Providers fall back on their public addresses, so a fixture that is set up wrongly must fail and not call them.
const send = globalThis.fetch;

globalThis.fetch = (input, init) => {
  const { hostname } = new URL(input instanceof Request ? input.url : input);
  if (hostname !== "127.0.0.1") throw new Error(`A test tried to reach ${hostname}.`);
  return send(input, init);
};

export {};
