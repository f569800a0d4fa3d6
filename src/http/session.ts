// The dashboard's cookie: an expiry time signed with the API token. Changing the token ends every session.
import { toHex, toUtf8 } from "../codec/bytes.ts";

const SESSION_SECONDS = 12 * 60 * 60;

/** Browsers share cookies between the ports of a host, and two local Workers would sign each other out. */
const nameFor = (request: Request): string => `perdure_session${new URL(request.url).port}`;

async function sign(expiry: string, token: string): Promise<string> {
  const key = await crypto.subtle.importKey("raw", toUtf8(token), { name: "HMAC", hash: "SHA-256" }, false, ["sign"]);
  return toHex(new Uint8Array(await crypto.subtle.sign("HMAC", key, toUtf8(`perdure session ${expiry}`))));
}

/** With no `Path`, a cookie from `/_workflow/session` belongs to `/_workflow`, under whatever prefix that has. */
function cookie(request: Request, value: string, seconds: number): string {
  const secure = request.url.startsWith("https:") ? "; Secure" : "";
  return `${nameFor(request)}=${value}; Max-Age=${seconds}; HttpOnly; SameSite=Strict${secure}`;
}

export async function openingCookie(request: Request, token: string): Promise<string> {
  const expiry = String(Date.now() + SESSION_SECONDS * 1000);
  return cookie(request, `${expiry}.${await sign(expiry, token)}`, SESSION_SECONDS);
}

export const closingCookie = (request: Request): string => cookie(request, "", 0);

export async function hasSession(request: Request, token: string): Promise<boolean> {
  const pattern = new RegExp(String.raw`(?:^|;\s*)${nameFor(request)}=(\d+)\.([0-9a-f]{64})(?:;|$)`);
  const [, expiry, signature] = pattern.exec(request.headers.get("cookie") ?? "") ?? [];
  if (!expiry || !signature || Number(expiry) <= Date.now()) return false;
  return crypto.subtle.timingSafeEqual(toUtf8(signature), toUtf8(await sign(expiry, token)));
}
