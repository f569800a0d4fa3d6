import { spawn } from "node:child_process";
import { Api, ApiError, type Page } from "../api.ts";
import type { ConnectionFlags } from "../connection.ts";
import { note, print, printJson } from "../terminal.ts";

/** None of them goes through a shell, which would read parts of the URL as commands. */
const OPENERS: Partial<Record<NodeJS.Platform, string[]>> = {
  darwin: ["open"],
  win32: ["rundll32", "url.dll,FileProtocolHandler"],
};

function openBrowser(url: string): void {
  const [command = "xdg-open", ...args] = OPENERS[process.platform] ?? [];
  spawn(command, [...args, url], { stdio: "ignore", detached: true })
    .on("error", () => note("No browser could be opened, so open the address yourself."))
    .unref();
}

export async function web(flags: ConnectionFlags & { open: boolean }): Promise<void> {
  const api = new Api(flags);
  const { base, tokenSource } = api.connection;
  // Being asked to sign in, by the API or by a page in front of it, is for the browser to deal with.
  await api.get<Page<unknown>>("/workflows", "hasMore").catch((error) => {
    if (!(error instanceof ApiError && [302, 303, 401, 403].includes(error.status ?? 0))) throw error;
  });
  const url = `${base}/_workflow`;
  await (flags.json ? printJson({ url }) : print(url));
  if (tokenSource) note(`Sign in with WORKFLOW_API_TOKEN from ${tokenSource}.`);
  if (flags.open && !flags.json && process.stdout.isTTY) openBrowser(url);
}
