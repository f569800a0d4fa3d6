// Reads text as people's tools save it.
import { readFileSync } from "node:fs";

/** PowerShell's `>` writes UTF-16, which shows in the first two bytes of text that begins in ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  return (first === 0xfe && second === 0xff) || (first === 0 && second !== 0) ? "utf-16be" : "utf-8";
}

export function decode(bytes: Uint8Array, source: string): string {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw new Error(`${source} is not in UTF-8. Save it as UTF-8.`);
  }
}

export function readText(file: string): string {
  try {
    return decode(readFileSync(file), file);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT") throw new Error(`There is no file ${file}.`);
    throw code === "EISDIR" ? new Error(`${file} is a folder. Name a file.`) : error;
  }
}
