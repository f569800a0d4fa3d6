// A source map's sources are addresses in some places and paths in others.
import fs from "node:fs";
import path from "node:path";
import { expect, test } from "vitest";
import { build } from "../../src/compiler/build.ts";
import { lineTableIn } from "../../src/stacks/line-table.ts";
import { makeProject, writeFiles } from "../install/project.ts";

const FILES = {
  "src/index.ts": `import "./日本 語/örder";\nexport default {};`,
  "src/日本 語/örder.ts": `import { total } from "../c#/5% off";
export async function order(cart) { "use workflow"; return total(cart); }`,
  "src/c#/5% off.ts": "export const total = (cart) => cart.sum;",
};

test.each(["plain", "äpp (50%) a%20b"])(
  "files keep their names in the line table of a project in %s",
  async (folder) => {
    const root = path.join(makeProject(), folder);
    writeFiles(root, FILES);
    const { outfile } = await build({ root, entry: "src/index.ts" });
    const { files } = lineTableIn(fs.readFileSync(outfile, "utf8"));
    const own = files.filter((file) => file && !file.startsWith("node_modules/") && file !== "src/index.ts");
    expect(own.sort()).toEqual(Object.keys(FILES).slice(1).sort());
  },
);
