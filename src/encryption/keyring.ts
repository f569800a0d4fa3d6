// The keys in WORKFLOW_ENCRYPTION_KEY, and AES-256-GCM under them. Storage is synchronous, so WebCrypto will not do.
import { concat, toHex } from "../codec/bytes.ts";
import { WorkflowWorldError } from "../codec/errors.ts";

export const KEY_VARIABLE = "WORKFLOW_ENCRYPTION_KEY";

const SHORTEST_SECRET = 32;
const CIPHER = "aes-256-gcm";
const KEY_BYTES = 32;
const TAG_BYTES = 16;
/** A sealed record is its key's id, a salt, a nonce, the ciphertext and the tag. These are where the first three end. */
const [ID_END, SALT_END, NONCE_END] = [4, 20, 32];

interface Cipher {
  setAAD(bytes: Uint8Array): void;
  update(bytes: Uint8Array): Uint8Array;
  final(): Uint8Array;
  getAuthTag(): Uint8Array;
  setAuthTag(tag: Uint8Array): void;
}

interface NodeCrypto {
  hkdfSync(hash: string, secret: string, salt: Uint8Array, info: string, length: number): ArrayBuffer;
  createCipheriv(cipher: string, key: Uint8Array, nonce: Uint8Array): Cipher;
  createDecipheriv(cipher: string, key: Uint8Array, nonce: Uint8Array): Cipher;
  randomBytes(count: number): Uint8Array;
}

/** Until the variable has been mended, the run is left as it is. */
export const keyProblem = (message: string): Error =>
  new WorkflowWorldError(message, { status: 503, code: "encryption_key" });

/** Not imported, so that a Worker with no key never loads it. */
function nodeCrypto(): NodeCrypto {
  const loaded: NodeCrypto | undefined = Reflect.get(globalThis, "process")?.getBuiltinModule?.("node:crypto");
  if (loaded?.createCipheriv) return loaded;
  throw keyProblem(`${KEY_VARIABLE} needs "nodejs_compat" in the Worker's compatibility_flags.`);
}

function derive(secret: string, salt: Uint8Array, purpose: string, length: number): Uint8Array {
  return new Uint8Array(nodeCrypto().hkdfSync("sha256", secret, salt, `perdure ${purpose}`, length));
}

/** Were the quotes or brackets around a pasted key taken as part of it, tidying the variable would lock every run. */
const unwrapped = (text: string): string => text.replace(/^[\s"'`[]+|[\s"'`\]]+$/g, "");

/** Whole keys with a space or a semicolon between them are a list. Shorter words are one passphrase. */
function keysIn(text: string): string[] {
  const words = text
    .split(/[\s;]+/)
    .map(unwrapped)
    .filter(Boolean);
  return words.every((word) => word.length >= SHORTEST_SECRET) ? words : [unwrapped(text)];
}

export function parseSecrets(variable: string | undefined): string[] {
  const given = (variable ?? "").split(/[,\r\n]/).flatMap(keysIn);
  const short = given.findIndex((secret) => secret.length < SHORTEST_SECRET);
  if (variable === undefined || (short < 0 && given.length > 0)) return given;
  throw keyProblem(
    `Key ${Math.max(short, 0) + 1} in ${KEY_VARIABLE} has fewer than ${SHORTEST_SECRET} characters. A comma or a ` +
      "line break parts one key from the next. Make one with: openssl rand -base64 32",
  );
}

const keyIdOf = (sealed: Uint8Array): string => toHex(sealed.subarray(0, ID_END));

/** Each ring seals under a key of its own, from a random salt, so that no key meets the limit on random nonces. */
export class Keyring {
  /** Of the key that writes, if there is one. */
  readonly writerId: string | undefined;
  readonly #secrets: Map<string, string>;
  /** By the key id and salt that they come from. */
  readonly #derived = new Map<string, Uint8Array>();
  readonly #prefix: Uint8Array | undefined;

  constructor(secrets: string[]) {
    const ids = secrets.map((secret) => derive(secret, new Uint8Array(), "key id", ID_END));
    this.#secrets = new Map(ids.map((id, at) => [toHex(id), secrets[at] as string]));
    this.#prefix = ids[0] && concat([ids[0], nodeCrypto().randomBytes(SALT_END - ID_END)]);
    this.writerId = ids[0] && toHex(ids[0]);
  }

  get ids(): string[] {
    return [...this.#secrets.keys()];
  }

  /** The record opens only with the same `place`. */
  seal(plain: Uint8Array, place: Uint8Array): Uint8Array {
    const crypto = nodeCrypto();
    const prefix = this.#prefix as Uint8Array;
    const nonce = crypto.randomBytes(NONCE_END - SALT_END);
    const cipher = crypto.createCipheriv(CIPHER, this.#keyFor(prefix), nonce);
    cipher.setAAD(place);
    return concat([prefix, nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  open(sealed: Uint8Array, place: Uint8Array): Uint8Array {
    const key = this.#keyFor(sealed.subarray(0, SALT_END));
    try {
      const decipher = nodeCrypto().createDecipheriv(CIPHER, key, sealed.subarray(SALT_END, NONCE_END));
      decipher.setAAD(place);
      decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
      return concat([decipher.update(sealed.subarray(NONCE_END, -TAG_BYTES)), decipher.final()]);
    } catch {
      throw keyProblem("A part of this run's storage has been changed since it was encrypted, and cannot be read.");
    }
  }

  #keyFor(prefix: Uint8Array): Uint8Array {
    const name = toHex(prefix);
    const key = this.#derived.get(name) ?? derive(this.#secretOf(keyIdOf(prefix)), prefix, "records", KEY_BYTES);
    this.#derived.set(name, key);
    return key;
  }

  #secretOf(id: string): string {
    const secret = this.#secrets.get(id);
    if (secret !== undefined) return secret;
    const has = this.writerId ? `has only ${this.ids.join(" and ")}` : "is not set";
    throw keyProblem(
      `This run is encrypted with the key whose id is ${id}, and ${KEY_VARIABLE} ${has}. Nothing is lost. Put that key ` +
        "back, after a comma if there is a newer one, and the run will go on.",
    );
  }
}
