export const shop = () => useRuntimeConfig().shop;
export const cache = () => useStorage("cache");
