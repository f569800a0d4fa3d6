// Compiles src to dist, with declarations. `npm run typecheck` is what checks the types.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import "./generate.ts";

rmSync("dist", { recursive: true, force: true });
for (const project of ["tsconfig.json", "tsconfig.node.json", "tsconfig.world.json"]) {
  const options = ["-p", project, "--noEmit", "false", "--noCheck"];
  execFileSync(process.execPath, ["node_modules/typescript/bin/tsc", ...options], { stdio: "inherit" });
}
chmodSync("dist/cli/main.js", 0o755);
