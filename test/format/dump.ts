// A database as SQL that a person can read, with one statement on each line.
import { toHex } from "../../src/codec/bytes.ts";

type Query = (sql: string) => unknown[][] | Promise<unknown[][]>;

const SCHEMA =
  "SELECT type, name, sql FROM sqlite_master WHERE name NOT GLOB '_*' AND name NOT GLOB 'sqlite_*' AND sql NOTNULL ORDER BY type DESC, name";
/** A long run of one byte, text up to the next such run, or any one byte. */
const PIECES = /(\0{64,})|([ -~])\2{63,}|((?:(?!(.)\4{63})[ -~]){4,})|./gs;

const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

function blobLiteral(bytes: Uint8Array): string {
  const characters = Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  const pieces = [...characters.matchAll(PIECES)].map(({ 0: piece, 1: zeros, 2: repeated, 3: text, index }) => {
    if (zeros) return `zeroblob(${piece.length})`;
    if (repeated) return `printf('%.*c', ${piece.length}, ${quoted(repeated)})`;
    return text ? quoted(text) : `X'${toHex(bytes.subarray(index, index + 1))}'`;
  });
  const joined = pieces.reduce((all, piece) =>
    /X'\w*'$/.test(all) && piece[0] === "X" ? all.slice(0, -1) + piece.slice(2) : `${all} || ${piece}`,
  );
  return `CAST(${joined} AS BLOB)`;
}

function literal(value: unknown): string {
  if (value instanceof ArrayBuffer) return blobLiteral(new Uint8Array(value));
  return typeof value === "string" ? quoted(value) : String(value ?? "NULL");
}

export async function dump(query: Query): Promise<string> {
  const lines = [];
  for (const [type, name, sql] of await query(SCHEMA)) {
    lines.push(String(sql).replace(/\s+/g, " "));
    const rows = type === "table" ? await query(`SELECT * FROM ${name}`) : [];
    lines.push(...rows.map((row) => `INSERT INTO ${name} VALUES (${row.map(literal).join(", ")})`));
  }
  return lines.map((line) => `${line};\n`).join("");
}

/** The alarm is no table, so it is noted in a comment. */
export async function dumpObject(storage: DurableObjectStorage): Promise<string> {
  return `-- alarm: ${await storage.getAlarm()}\n${await dump((sql) => [...storage.sql.exec(sql).raw()])}`;
}

export const dumpDatabase = (database: D1Database): Promise<string> => dump((sql) => database.prepare(sql).raw());

export const statementsOf = (text: string): string[] => text.split(/\r?\n/).filter((line) => /^\w/.test(line));
