// Keeps the workflows built and running while a framework's dev server runs in Node.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type FSWatcher, watch } from "chokidar";
import { isInside, relativePath, SCRIPT_EXTENSION } from "../../compiler/origin.ts";
import type { LocalWorker } from "../../compiler/wrangler-package.ts";
import { type App, outputFolderOf } from "../app.ts";
import { type DevLink, writeClient } from "../routes-client.ts";
import { buildWorkflows } from "../workflows-build.ts";
import { forward, refuse } from "./proxy.ts";
import { readSetup, type Setup, startWorker } from "./worker.ts";

/** An editor's save is often several events. */
const SETTLE_MS = 50;
const UNWATCHED = /(^|\/)(node_modules|\.(?!env|dev\.vars)[^/]+)(\/|$)|^(dist|build|out|public|coverage)(\/|$)/;
const SETTINGS_FILE = /^(\.env|\.dev\.vars|(wrangler|[tj]sconfig|package)\.)/;
const IGNORE_WARNING =
  "Workflows run in a Worker beside this server. Wrangler's warnings that WorkflowRunObject will not work do not apply.";

export class DevServer {
  /** Where this server's own port is, on loopback. It outlives each restart of the Worker. */
  readonly url: string;
  readonly #app: App;
  readonly #server: Server;
  readonly #origin: () => string | undefined;
  readonly #key = randomBytes(24).toString("hex");
  readonly #inputs = new Set<string>();
  readonly #watcher: FSWatcher;
  #running: { worker: LocalWorker; version: string } | undefined;
  /** Settles when the latest edit is being served: with the Worker's address, or with why there is none. */
  #ready: Promise<URL | Error> | undefined;
  #isQueued = false;
  #isClosed = false;
  #reported: string | undefined;

  /** `origin` gives the framework's own address, once it has one. Routes can be bundled as soon as this resolves. */
  static async start(app: App, origin: () => string | undefined): Promise<DevServer> {
    const setup = readSetup(app);
    const server = createServer().listen(0, "127.0.0.1").unref();
    await once(server, "listening");
    const dev = new DevServer(app, server, origin);
    console.log(`[perdure] ${IGNORE_WARNING}`);
    await writeClient(app, [], dev.#linkFor(setup));
    return dev;
  }

  private constructor(app: App, server: Server, origin: () => string | undefined) {
    this.#app = app;
    this.#server = server.on("request", (request, response) => this.handle(request, response));
    this.#origin = origin;
    this.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const ignored = (file: string): boolean =>
      isInside(app.root, file) &&
      UNWATCHED.test(relativePath(app.root, file)) &&
      !this.#inputs.has(path.normalize(file));
    this.#watcher = watch(app.root, { ignored, ignoreInitial: true })
      .on("all", (_, file) => this.#onChange(file))
      .on("error", (error) => this.#report(`Edits to workflows may be missed: ${error}`));
  }

  /** A request waits for the build that is under way, so it never meets code from before an edit. */
  async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const latest = await this.#ready;
    // A build that fails does not know all of its inputs, so the edit that mends it may not have been seen.
    const worker = !latest || latest instanceof Error ? await this.refresh() : latest;
    if (worker instanceof Error) return refuse(response, 503, worker.message);
    const { host, ":authority": authority } = request.headers;
    const origin = this.#origin();
    const isDirect = host === new URL(this.url).host;
    forward(request, response, worker, isDirect && origin ? new URL(origin).host : String(host ?? authority));
  }

  /** Builds again, and restarts the Worker if that changed anything. */
  refresh(): Promise<URL | Error> {
    if (this.#ready && this.#isQueued) return this.#ready;
    this.#isQueued = true;
    this.#ready = Promise.all([this.#ready, delay(SETTLE_MS)]).then(async () => {
      this.#isQueued = false;
      if (this.#isClosed) return new Error("The dev server has stopped.");
      return this.#update().catch((error: Error) => {
        this.#report(`The workflows cannot run until this is corrected:\n${error.message}`);
        return error;
      });
    });
    return this.#ready;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#server.close().closeAllConnections();
    await Promise.all([this.#watcher.close(), this.#ready]);
    await this.#stopWorker();
  }

  #onChange(file: string): void {
    const matters = SCRIPT_EXTENSION.test(file) || SETTINGS_FILE.test(path.basename(file)) || this.#inputs.has(file);
    if (matters && this.#ready) this.refresh();
  }

  #linkFor({ section, variables }: Setup): DevLink {
    const settings = Object.entries({ ...section.vars, ...variables })
      .filter(([name]) => name.startsWith("WORKFLOW_") && !/TOKEN|KEY/.test(name))
      .map(([name, value]) => [name, String(value)]);
    return { url: this.url, key: this.#key, settings: Object.fromEntries(settings) };
  }

  async #update(): Promise<URL> {
    const app = this.#app;
    const setup = readSetup(app);
    const built = await buildWorkflows(app, outputFolderOf(app), this.#linkFor(setup));
    // Those in a linked package or a hidden folder are not watched yet.
    const added = built.inputs.filter((file) => !this.#inputs.has(file) && !isInside(outputFolderOf(app), file));
    for (const file of added) this.#inputs.add(file);
    this.#watcher.add(added);

    const version = JSON.stringify([built.buildId, setup]);
    let running = this.#running;
    if (running?.version !== version) {
      await this.#stopWorker();
      running = this.#running = { worker: await startWorker(app, built, setup, this.#key), version };
      for (const warning of built.warnings) console.warn(warning);
    }
    const count = built.ids.filter((id) => id.startsWith("workflow//")).length;
    this.#report(
      `Running ${count} workflow${count === 1 ? "" : "s"}. The dashboard is at ${this.#origin() ?? ""}/_workflow`,
    );
    return running.worker.url;
  }

  async #stopWorker(): Promise<void> {
    const running = this.#running;
    this.#running = undefined;
    await running?.worker.dispose().catch(() => {});
  }

  /** Every edit to the app brings a build, so only news is printed. */
  #report(text: string): void {
    if (text !== this.#reported) console.log(`[perdure] ${text}`);
    this.#reported = text;
  }
}
