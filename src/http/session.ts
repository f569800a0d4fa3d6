// The dashboard's cookie: an expiry time signed with the API token. Changing the token ends every session.
import type { Context } from "hono";
import { deleteCookie, getSignedCookie, setSignedCookie } from "hono/cookie";

const SESSION_SECONDS = 12 * 60 * 60;

/** Browsers share cookies between the ports of a host, and two local Workers would sign each other out. */
const nameFor = (c: Context): string => `perdure_session${new URL(c.req.url).port}`;
const secretFor = (token: string): string => `perdure session ${token}`;

function attributesFor(c: Context) {
  const { pathname, protocol } = new URL(c.req.url);
  const path = pathname.replace(/\/session$/, "");
  return { path, httpOnly: true, sameSite: "Strict", secure: protocol === "https:" } as const;
}

export function openSession(c: Context, token: string): Promise<void> {
  const expiry = String(Date.now() + SESSION_SECONDS * 1000);
  return setSignedCookie(c, nameFor(c), expiry, secretFor(token), { ...attributesFor(c), maxAge: SESSION_SECONDS });
}

export function closeSession(c: Context): void {
  deleteCookie(c, nameFor(c), attributesFor(c));
}

export async function hasSession(c: Context, token: string): Promise<boolean> {
  return Number(await getSignedCookie(c, secretFor(token), nameFor(c))) > Date.now();
}
