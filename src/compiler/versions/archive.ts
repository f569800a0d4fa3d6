// Versions as a Worker serves them, and as a build takes them over. Later releases must go on reading all of this.
import { createHash } from "node:crypto";
import { gunzipSync, gzipSync } from "node:zlib";
import type { CarriedVersion } from "../../scope/versions.ts";

/** Of all that a piece's code expects of Perdure: the specifiers below, their exports, and the methods of a `Realm`. */
export const INTERFACE = 1;

/** What a piece's code imports in place of the things that only the build which carries it can supply. */
export const SPECIFIERS = {
  /** Then `internal`, `worker` or `api`: Perdure's modules, registering what they are given as this piece's. */
  own: "perdure:own/",
  /** Then the hash of another piece. That of packages exports `instance`, which holds their exports. */
  piece: "perdure:piece/",
  /** Then a path from the app's root. */
  root: "perdure:root/",
};

export interface Archive {
  versions: CarriedVersion[];
  /** By hash. */
  pieces: Record<string, string>;
  /** The versions that have been found to load only while the Worker starts. */
  eager?: string[];
}

/** A version's own code: its workflow bundle, steps and classes. */
export interface AppPiece {
  kind: "app";
  interface: number;
  code: string;
  map: string;
  workflows: string[];
  /** What it imports that only the app's bundler can load, and so is the newest app's. */
  borrowed: string[];
  isEager: boolean;
  /** By path, such as `app.mode`, a hash of the code by which the app sets a global. */
  globals?: Record<string, string>;
  /** The names of the globals that it has to itself. */
  ownGlobals?: string[];
}

/** One file of a package, and the exports that are used of it. */
export interface PackageEntry {
  /** From the app's root. */
  file: string;
  names: string[];
  /** It is taken whole, under the name "*". */
  isCommonJs: boolean;
}

/** Packages that depend on each other, bundled. */
export interface PackagesPiece {
  kind: "packages";
  interface: number;
  code: string;
  entries: PackageEntry[];
  /** The app's code that configures them. Absent if each version has an instance to itself. */
  setUps?: string[];
}

/** WebAssembly, text or data. */
export interface FilePiece {
  kind: "file";
  interface: number;
  name: string;
  base64: string;
}

export type Piece = AppPiece | PackagesPiece | FilePiece;

export const hashOf = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 16);
export const nameOf = (piece: Piece): string => hashOf(JSON.stringify(piece));
export const pack = (piece: Piece): string => gzipSync(JSON.stringify(piece)).toString("base64");

function textOf(packed: string | undefined): string | undefined {
  try {
    return gunzipSync(Buffer.from(packed ?? "", "base64")).toString();
  } catch {
    return undefined;
  }
}

export function unpack(hash: string, packed: string | undefined): Piece {
  const text = textOf(packed);
  if (text === undefined || hashOf(text) !== hash) {
    throw new Error(`The piece ${hash} of a version that is to be kept is missing or damaged. Build again.`);
  }
  const piece: Piece = JSON.parse(text);
  if (piece.interface <= INTERFACE) return piece;
  throw new Error("A version that is to be kept was built by a newer release of Perdure. Install that release.");
}
