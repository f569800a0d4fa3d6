/** What the page is told before it shows anything: whether this browser is let in, and what could let it in. */
export interface Session {
  admittedBy?: "token" | "session" | "app";
  hasToken: boolean;
  hasAuthorize: boolean;
}
