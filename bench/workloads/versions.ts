// What it costs a Worker to keep older versions: those of the chat example, which has large packages.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import type { Plugin } from "esbuild";
import { build } from "../../src/compiler/build.ts";
import { type AppPiece, type Archive, hashOf, nameOf, pack, unpack } from "../../src/compiler/versions/archive.ts";
import { APPS, install } from "../../test/ai/install.ts";
import { archiveIn } from "../../test/support/archive.ts";
import { DevServer } from "../../test/support/dev-server.ts";
import { median } from "../lab.ts";
import { atMost, type Row, type Workload } from "../report.ts";

const KEPT = 20;
const MARK = "1234567";
const STARTS_PER_ROUND = 7;
const CHAT = path.resolve(import.meta.dirname, "../../examples/chat");
const WORKERD = path.resolve(import.meta.dirname, "../../node_modules/.bin/workerd");
const APP = { root: CHAT, entry: path.join(CHAT, "app/worker/index.ts") };

/** Stands for an older release of one package, which is enough to make all that depend on it differ. */
const olderPackage: Plugin = {
  name: "older-package",
  setup(bundler) {
    bundler.onLoad({ filter: /zod.v4.core.core\.js$/ }, ({ path: file }) => ({
      contents: `${fs.readFileSync(file, "utf8")}\nglobalThis.olderRelease = true;`,
    }));
  },
};

/** Each version has a step that no other has. They differ in one number, so one build serves for all. */
async function olderVersions(folder: string, plugins: Plugin[]): Promise<Archive> {
  const added = `\nexport async function added() { "use step"; return ${MARK}; }`;
  const read = (file: string): string => fs.readFileSync(file, "utf8") + (file.endsWith("answer.ts") ? added : "");
  const { outfile } = await build({ ...APP, outfile: path.join(folder, "older.js"), conventions: { plugins, read } });
  const built = archiveIn(outfile);
  const [hash, ...packages] = built.versions[0].pieces;
  const app = unpack(hash, built.pieces[hash]) as AppPiece;
  const all: Archive = { versions: [], pieces: built.pieces };
  for (let at = 0; at < KEPT; at++) {
    const piece = { ...app, code: app.code.replace(MARK, String(at)) };
    all.pieces[nameOf(piece)] = pack(piece);
    all.versions.push({ version: hashOf(piece.code), pieces: [nameOf(piece), ...packages] });
  }
  if (new Set(all.versions.map(({ version }) => version)).size < KEPT) throw new Error("The versions do not differ.");
  return all;
}

/** Bundles the Worker as a deploy would, and gives the folder from which workerd can start it. */
async function bundle(server: DevServer, name: string, keep: Archive | undefined): Promise<string> {
  const { kept } = await server.build({ keep });
  if (kept.length !== (keep ? KEPT : 0)) throw new Error(`${kept.length} versions were kept.`);
  const folder = path.join(server.folder, name);
  await server.wrangler("deploy", "--dry-run", "--outdir", folder);
  const worker = `(modules = [(name = "index.js", esModule = embed "index.js")], compatibilityDate = "2026-11-01")`;
  const config = `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (services = [(name = "app", worker = ${worker})],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "app")]);`;
  fs.writeFileSync(path.join(folder, "config.capnp"), config);
  // Given the text, workerd would spend time on every byte of the Worker just to read its own configuration.
  const flags = ["compile", "--config-only", "config.capnp"];
  fs.writeFileSync(path.join(folder, "config.bin"), execFileSync(WORKERD, flags, { cwd: folder, maxBuffer: 2 ** 27 }));
  return folder;
}

/** Linux tells how long a thread has run, which other work on the machine changes less than it does the time passed. */
function cpuMs(pid: number | undefined): number | undefined {
  const file = `/proc/${pid}/schedstat`;
  return fs.existsSync(file) ? Number.parseInt(fs.readFileSync(file, "utf8"), 10) / 1e6 : undefined;
}

/** From starting workerd until it listens, which it does once the Worker has been compiled and evaluated. */
async function startupMs(folder: string): Promise<number> {
  const began = performance.now();
  const flags = ["serve", "--binary", "config.bin", "--control-fd=1"];
  const child = spawn(WORKERD, flags, { cwd: folder, stdio: ["ignore", "pipe", "inherit"], timeout: 60_000 });
  const exit = once(child, "exit");
  await Promise.race([
    once(child.stdout, "data"),
    exit.then(() => Promise.reject(new Error("workerd did not start."))),
  ]);
  const ms = cpuMs(child.pid) ?? performance.now() - began;
  child.kill("SIGKILL");
  await exit;
  return ms;
}

export const versions: Workload = async (lab) => {
  await install(APPS.chat);
  await using server = new DevServer(APP, 0);
  const folders = [
    await bundle(server, "alone", undefined),
    await bundle(server, "same", await olderVersions(server.folder, [])),
    await bundle(server, "older", await olderVersions(server.folder, [olderPackage])),
  ];
  const times: number[][] = folders.map(() => []);
  for (let round = 0; round < lab.options.rounds * STARTS_PER_ROUND; round++) {
    for (const [at, folder] of folders.entries()) times[at].push(await startupMs(folder));
  }
  const [, same, older] = times.map((each) => median(each.map((ms, round) => ms - times[0][round])));
  const sizes = folders.map((folder) => gzipSync(fs.readFileSync(path.join(folder, "index.js"))).length / 1000);
  const row = (label: string, directives: number, most?: number): Row => ({
    label,
    figures: { directives },
    targets: most === undefined ? [] : [atMost(most)],
  });
  return [
    row("Starting the chat's Worker, ms of CPU", median(times[0])),
    row(`… more with ${KEPT} versions kept`, same, 50),
    row("… more if their packages have since been upgraded", older, 50),
    row("The chat's Worker, KB gzipped", sizes[0]),
    row(`… with ${KEPT} versions kept`, sizes[1]),
    row("… if their packages have since been upgraded", sizes[2]),
  ];
};
