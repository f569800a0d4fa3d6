const RETRY_MS = 1000;
const TRIES = 120;

/** The chat transport gives up on a request that fails. This one outlasts a restart of the server or a lost signal. */
export const patientFetch: typeof fetch = async (input, init) => {
  for (let tries = 1; ; tries++) {
    try {
      const response = await fetch(input, init);
      if (![502, 503, 504].includes(response.status) || tries === TRIES) return response;
      await response.body?.cancel();
    } catch (error) {
      if (init?.signal?.aborted || tries === TRIES) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
};
