// Each is read when it is needed. A World is also made during a build, and before its server knows its port.
import { WorkflowWorldError } from "@workflow/errors";

export interface WorldOptions {
  /** The Worker's address, in place of `WORKFLOW_URL`. */
  url?: string;
  /** In place of `WORKFLOW_API_TOKEN`. */
  token?: string;
  /** Where the Worker can reach this app, with its base path if it has one. In place of `WORKFLOW_APP_URL`. */
  appUrl?: string;
}

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

/** The runtime tries again after an error with this code, and does not fail the run for it. */
export const PASSING = "TRANSPORT";

const unset = (message: string): Error => new WorkflowWorldError(`perdure/world: ${message}`, { code: PASSING });
const variable = (name: string): string | undefined => process.env[name]?.trim() || undefined;

function toUrl(name: string, text: string): URL {
  const hasScheme = /^[a-z][a-z0-9+.-]*:\/\//i.test(text);
  const isLocal = LOOPBACK.test(URL.parse(`http://${text}`)?.hostname ?? "");
  const url = URL.parse(hasScheme ? text : `${isLocal ? "http" : "https"}://${text}`);
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
  throw unset(`${name} must be an http or https address with no password in it, such as https://example.com.`);
}

const baseOf = ({ origin, pathname }: URL): string => origin + pathname.replace(/\/+$/, "");

export class Settings {
  readonly #options: WorldOptions;

  constructor(options: WorldOptions) {
    this.#options = options;
  }

  /** The address of the dashboard, which is what people have at hand, will do too. */
  get workerUrl(): string {
    const given = this.#options.url ?? variable("WORKFLOW_URL");
    if (!given) throw unset("Set WORKFLOW_URL to the address of the Worker that `perdure init --world` set up.");
    return baseOf(toUrl("WORKFLOW_URL", given)).replace(/\/_workflow(\/.*)?$/, "");
  }

  get token(): string {
    const token = this.#options.token?.trim() ?? variable("WORKFLOW_API_TOKEN");
    if (!token) throw unset("Set WORKFLOW_API_TOKEN to the Worker's secret of that name.");
    if (/[^ -~]/.test(token)) throw unset("WORKFLOW_API_TOKEN may hold only printable ASCII characters.");
    return token;
  }

  /** A process that only resumes hooks or cancels runs needs none. Only a Worker on this machine can reach a guess. */
  get appUrl(): string | undefined {
    const given = this.#options.appUrl ?? variable("WORKFLOW_APP_URL");
    if (given) return baseOf(toUrl("WORKFLOW_APP_URL", given));
    if (!LOOPBACK.test(new URL(this.workerUrl).hostname)) return undefined;
    const [local, port] = [variable("WORKFLOW_LOCAL_BASE_URL"), Number(variable("PORT"))];
    if (local) return baseOf(toUrl("WORKFLOW_LOCAL_BASE_URL", local));
    return Number.isInteger(port) && port > 0 ? `http://localhost:${port}` : undefined;
  }

  /** Keeps a run from being created that could never be delivered. */
  requireAppUrl(): void {
    if (this.appUrl) return;
    throw new WorkflowWorldError(
      "perdure/world: Set WORKFLOW_APP_URL to the address at which the Worker can reach this app.",
      { status: 400 },
    );
  }
}
