// Plans the workflow bundle of a throwaway app, without building the app itself.
import { Planner } from "../../src/compiler/bundle/planner.ts";
import { formatDiagnostic } from "../../src/compiler/compile-error.ts";
import { COMMON_OPTIONS } from "../../src/compiler/target.ts";
import { makeProject } from "../install/project.ts";

export const workflow = (body, name = "w") => `export async function ${name}() { "use workflow"; ${body} }`;

export async function plan(files) {
  const root = makeProject({ "src/index.ts": `import "./a.ts";`, ...files });
  const host = { ...COMMON_OPTIONS, absWorkingDir: root };
  const request = { name: "app", entries: [`${root}/src/index.ts`], folders: [`${root}/src`], host };
  const { bundle, epilogues, warnings } = await new Planner(root).plan(request);
  const lent = [...epilogues.values()].flatMap((text) => [...text.matchAll(/get "([^"]+)"/g)].map(([, name]) => name));
  // The app's instance of a package also stands by for a run's own.
  const code = bundle?.code ?? "";
  const spare = [...code.matchAll(/\(\) => \(\{ "[^"]+": __perdure\.borrow\("[^"]+"\)\.([\w$]+)/g)].map(
    ([, name]) => name,
  );
  return { code, lent: lent.filter((name) => !spare.includes(name)).sort(), warnings: warnings.map(formatDiagnostic) };
}
