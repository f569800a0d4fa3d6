import path from "node:path";
import { type AppOptions, DevServer } from "../support/dev-server.ts";
import { APPS } from "./install.ts";

export const launchChat = (options: Partial<AppOptions> = {}) =>
  DevServer.launch({ entry: path.join(APPS.chat, "app/worker/index.ts"), root: APPS.chat, ...options });
