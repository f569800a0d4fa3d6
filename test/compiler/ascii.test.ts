import { expect, test } from "vitest";
import { withAsciiComments } from "../../src/compiler/ascii.ts";

test("only comments lose their wide characters, and nothing moves", () => {
  const kept = "const a = /é😀/u, b = String.raw`\n// é —\n`; /*! © Ada */";
  expect(withAsciiComments(`/** a — 😀 */ ${kept} // é`)).toBe(`/** a ? ?? */ ${kept} // ?`);
});
