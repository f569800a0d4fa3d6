// What a bundler adds to a Worker for its versions: the present one, to be served, and older ones, to be run too.
import path from "node:path";
import type { CarriedVersion } from "../../scope/versions.ts";
import type { Analysis, Plan } from "../bundle/planner.ts";
import { groupBy } from "../collections.ts";
import { formatDiagnostic } from "../compile-error.ts";
import type { HostOptions } from "../graph/scan.ts";
import { type AppPiece, type Archive, nameOf, type Piece, pack, SPECIFIERS, unpack } from "./archive.ts";
import { CodeGeneration } from "./code-generation.ts";
import { changedGlobals, describeGlobals } from "./globals.ts";
import { Linker } from "./link.ts";
import { buildPackages } from "./packages.ts";
import { sharedSetUpsOf } from "./set-ups.ts";
import { type Snapshot, takeSnapshot } from "./snapshot.ts";
import { sourcePathsOf } from "./sources.ts";

export interface VersionsRequest {
  plan: Plan;
  host: HostOptions;
  keep: Archive | undefined;
  /** Where WebAssembly, text and data of older versions are written. */
  folder: string;
  /** Whether the bundler can load a module that is not code on disk. */
  canResolve?(specifier: string): Promise<boolean>;
}

export interface Versions {
  /** Absent if the app has no workflows, or they cannot be kept. */
  version: string | undefined;
  kept: string[];
  /** By specifier. The Worker's entry must import `VERSIONS`, unless there is none. */
  modules: Map<string, string>;
  /** The paths of the files that these versions were made from. Absent if the newest code is no version. */
  sources?: Set<string>;
  warnings: string[];
}

export const NO_VERSIONS: Versions = { version: undefined, kept: [], modules: new Map(), warnings: [] };

async function snapshotOrWarn({ plan, host }: VersionsRequest, warnings: string[]): Promise<Snapshot | undefined> {
  try {
    const snapshot = await takeSnapshot(plan, host);
    warnings.push(...(snapshot?.warnings ?? []).map(formatDiagnostic));
    return snapshot;
  } catch (error) {
    const { message, errors } = error as Error & { errors?: { text: string }[] };
    warnings.push(
      "This build's workflows cannot be kept by a later one, so runs that start on it will move to the code of every " +
        `deploy. ${errors?.[0]?.text ?? message}`,
    );
    return undefined;
  }
}

/** Such packages need not be compiled again as the Worker starts: the version uses the app's. */
async function isInstalled(
  hash: string,
  piece: Piece,
  analysis: Analysis | undefined,
  host: HostOptions,
): Promise<boolean> {
  if (piece.kind !== "packages" || !piece.setUps || !analysis) return false;
  const files = piece.entries.map(({ file }) => path.resolve(host.absWorkingDir, file));
  const setUps = sharedSetUpsOf(analysis, files);
  const rebuilt =
    setUps && (await buildPackages(piece.entries, setUps, analysis.links.graph, host).catch(() => undefined));
  return rebuilt !== undefined && nameOf(rebuilt[0]) === hash;
}

async function findLost({ borrowed }: AppPiece, { host, canResolve }: VersionsRequest): Promise<string | undefined> {
  for (const specifier of borrowed) {
    const inApp = specifier.replace(SPECIFIERS.root, host.absWorkingDir + path.sep);
    if (canResolve && !(await canResolve(inApp))) return specifier.replace(SPECIFIERS.root, "");
  }
  return undefined;
}

const sourcesOf = (pieces: Piece[], root: string): Set<string> =>
  new Set(pieces.flatMap((piece) => (piece.kind === "app" ? sourcePathsOf(piece, root) : [])));

function needsStartup(
  { pieces: [hash = "", ...others] }: CarriedVersion,
  pieces: Map<string, Piece>,
  installed: Set<string>,
  generation: CodeGeneration,
): boolean {
  const { code, isEager } = pieces.get(hash) as AppPiece;
  const packages = (isInstalled: boolean): string[] =>
    others.flatMap((each) => {
      const piece = pieces.get(each);
      return piece?.kind === "packages" && installed.has(each) === isInstalled ? piece.code : [];
    });
  return isEager || generation.isAtLoad(code, packages(false), packages(true));
}

function aboutGlobals(kept: CarriedVersion[], pieces: Map<string, Piece>, analysis: Analysis | undefined): string[] {
  const newest = analysis && kept.length > 0 ? describeGlobals(analysis) : {};
  const changes = kept.flatMap(({ version, pieces: [hash = ""] }) =>
    changedGlobals(pieces.get(hash) as AppPiece, newest).map((path) => ({ version, path })),
  );
  return [...groupBy(changes, ({ path }) => path)].map(
    ([path, all]) =>
      `This build sets ${path ? `the global \`${path}\`` : "globals by computed names"} differently from the kept version ` +
      `${all.map(({ version }) => version).join(" and ")}, whose runs share globals with it. If they need the old value, ` +
      "leave that as it was until they end, and export the new one from a module.",
  );
}

export async function buildVersions(request: VersionsRequest): Promise<Versions> {
  const { plan, host, keep = { versions: [], pieces: {} }, folder } = request;
  const warnings: string[] = [];
  const snapshot = await snapshotOrWarn(request, warnings);
  const version = snapshot?.version;
  const own = new Map(snapshot?.pieces.map((piece) => [nameOf(piece), piece]));
  const kept = keep.versions.filter((each) => each.version !== version);
  const hashes = [...new Set(kept.flatMap((each) => each.pieces))].sort();
  const pieces = new Map(hashes.map((hash) => [hash, unpack(hash, keep.pieces[hash])]));
  const installed = new Set<string>();
  for (const [hash, piece] of pieces) {
    const isShared = piece.kind === "packages" && piece.setUps !== undefined;
    if ((isShared && own.has(hash)) || (await isInstalled(hash, piece, plan.analysis, host))) installed.add(hash);
  }

  const linker = new Linker({ root: host.absWorkingDir, folder, pieces, installed });
  const generation = new CodeGeneration();
  for (const each of kept) {
    const lost = await findLost(pieces.get(each.pieces[0] ?? "") as AppPiece, request);
    const problem = lost && `it imports ${lost}, which the app no longer has`;
    if (problem) warnings.push(`The runs on the version ${each.version} will stall: ${problem}. Put that back.`);
    const isEager = keep.eager?.includes(each.version) || needsStartup(each, pieces, installed, generation);
    linker.keep(each, isEager, problem);
  }
  warnings.push(...aboutGlobals(kept, pieces, plan.analysis));
  const carried = [...(version ? [{ version, pieces: [...own.keys()] }] : []), ...kept];
  const packed = [
    ...hashes.map((hash) => [hash, keep.pieces[hash]]),
    ...[...own].map(([hash, piece]) => [hash, pack(piece)]),
  ];
  if (carried.length > 0) linker.finish(version, carried, Object.fromEntries(packed));
  const sources = snapshot && sourcesOf([...own.values(), ...pieces.values()], host.absWorkingDir);
  return { version, kept: kept.map((each) => each.version), modules: linker.modules, sources, warnings };
}
