// @perdure-shared
export let currency = "none";
// @perdure-shared
export const handlers = new Map();

export const configure = (chosen) => {
  currency = chosen;
};

export const fromWorker = { isSet: false };
export const fromSetupFile = { isSet: false };
