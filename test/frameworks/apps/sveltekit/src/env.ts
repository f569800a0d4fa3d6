const toNumber = {
  "~standard": { version: 1, vendor: "shop", validate: (text: unknown) => ({ value: Number(text) }) },
};

export const variables = { COLOUR: { static: true }, LIMIT: { schema: toNumber } };
