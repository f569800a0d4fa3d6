// Stands in for @ai-sdk/gateway through wrangler's `alias`, as nothing else can give the default gateway a base URL.
import { PROVIDER_URL } from "../app/tools.ts";
import { createGateway } from "./node_modules/@ai-sdk/gateway/dist/index.js";

export * from "./node_modules/@ai-sdk/gateway/dist/index.js";
export const gateway = createGateway({ baseURL: `${PROVIDER_URL}/gateway` });
