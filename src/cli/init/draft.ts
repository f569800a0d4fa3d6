import { isUtf8 } from "node:buffer";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";

const BYTE_ORDER_MARK = "\uFEFF";

/** Changes to a project's files. None is written until all are known, so a failure leaves the project as it was. */
export class Draft {
  readonly root: string;
  /** What the user must know, or do by hand. */
  readonly notes: string[] = [];
  readonly #changes = new Map<string, string>();

  constructor(root: string) {
    this.root = root;
  }

  has(file: string): boolean {
    return this.#changes.has(file) || existsSync(path.resolve(this.root, file));
  }

  /** The file's text without its byte-order mark, or nothing if there is no such file. */
  read(file: string): string | undefined {
    return (this.#changes.get(file) ?? this.#readSaved(file))?.replace(BYTE_ORDER_MARK, "");
  }

  /** New lines get the line ending that the file already has. */
  write(file: string, text: string): void {
    const saved = this.#readSaved(file) ?? "";
    const mark = saved.startsWith(BYTE_ORDER_MARK) ? BYTE_ORDER_MARK : "";
    const isCrlf = saved.includes("\r\n") && !/(?<!\r)\n/.test(saved);
    if (text !== this.read(file)) this.#changes.set(file, mark + (isCrlf ? text.replace(/\r?\n/g, "\r\n") : text));
  }

  create(file: string, text: string): void {
    if (!this.has(file)) this.write(file, text);
  }

  appendLines(file: string, lines: string[]): void {
    if (lines.length === 0) return;
    const text = this.read(file) ?? "";
    this.write(file, `${text}${/[^\n]$/.test(text) ? "\n" : ""}${lines.join("\n")}\n`);
  }

  /** Gives a line for each file that it wrote. */
  save(): string[] {
    return [...this.#changes].map(([file, text]) => {
      const target = path.resolve(this.root, file);
      const verb = existsSync(target) ? "Updated" : "Created";
      mkdirSync(path.dirname(target), { recursive: true });
      writeFileSync(target, text, { mode: file.startsWith(".dev.vars") ? 0o600 : undefined });
      return `${verb} ${file}`;
    });
  }

  #readSaved(file: string): string | undefined {
    const target = path.resolve(this.root, file);
    if (!existsSync(target)) return undefined;
    const bytes = readFileSync(target);
    if (isUtf8(bytes) && !bytes.includes(0)) return bytes.toString("utf8");
    throw new Error(`${file} is not in UTF-8. Save it as UTF-8 and run perdure init again. Nothing was changed.`);
  }
}
