// Offsets are where encodings go wrong: the parser works in bytes, the editor of strings in UTF-16.
import { SourceMap } from "node:module";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { compile, errorOf, load } from "./harness.ts";

const noise = fc.string({ unit: fc.constantFrom("a", "é", "漢", "😀", "\t", " ", "\uFEFF", "\u00a0"), maxLength: 12 });
const saved = fc.record({ bom: fc.constantFrom("", "\uFEFF"), eol: fc.constantFrom("\n", "\r\n"), a: noise, b: noise });
const options = { seed: 1, numRuns: 40 };

const sample = ({ bom, eol, a, b }) =>
  bom +
  [
    `/* ${a} */ let zähler = 0;`,
    `export async function 流れ(größe) { /* ${b} */ "use workflow"; zähler++;`,
    `  const o = { t: "${a}", async 歩() { "use step"; return mark1("${b}" + größe) } };`,
    `  return mark2(o.t, await o.歩(), zähler) }`,
    `function mark1(x) { return x } function mark2(...all) { return all }`,
  ].join(eol);

test("a file means the same however it was saved", async () => {
  const check = async (form) => {
    expect(await load(sample(form)).exports.流れ("!")).toEqual([form.a, `${form.b}!`, 1]);
  };
  await fc.assert(fc.asyncProperty(saved, check), options);
});

test("the source map leads to the line and column, also for code that was moved", async () => {
  const locate = (text, word) => {
    const lines = text
      .slice(0, text.indexOf(word))
      .replace(/^\uFEFF/, "")
      .split("\n");
    return [lines.length - 1, lines.at(-1).length];
  };
  const check = (form) => {
    const { code, map } = compile(sample(form));
    for (const word of ["mark1", "mark2"]) {
      const entry = new SourceMap(JSON.parse(map.toString())).findEntry(...locate(code, word));
      expect([entry.originalLine, entry.originalColumn]).toEqual(locate(sample(form), word));
    }
  };
  await fc.assert(fc.property(saved, check), options);
});

test("an error is placed by characters", async () => {
  const check = ({ bom, eol, a, b }) => {
    const lineText = `/* ${b} */ function f() { "use workflow" }`;
    const { position } = errorOf(`${bom}// ${a}${eol}${lineText}${eol}`);
    expect(position).toEqual({ file: "src/a.ts", line: 2, column: lineText.indexOf("function"), lineText });
  };
  await fc.assert(fc.property(saved, check), options);
});
