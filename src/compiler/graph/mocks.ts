// The modules that a test replaces, in whole or in part.
import { normalize } from "node:path";
import type { AppGraph } from "./app-graph.ts";
import type { SourceFile } from "./source-file.ts";

export type Resolve = (specifier: string, importer: string) => Promise<string | undefined>;

const MOCKED = /\bvi\.(?:mock|doMock)\(\s*(?:import\(\s*)?["']([^"']+)/g;
const SPIED_ON = /\bvi\.spyOn\(\s*([\w$]+)\s*,/g;

function specifiersIn(file: SourceFile): string[] {
  const spied = [...file.text.matchAll(SPIED_ON)].map(([, name = ""]) => file.top.imports.get(name));
  return [
    ...[...file.text.matchAll(MOCKED)].map(([, specifier = ""]) => specifier),
    ...spied.flatMap((imported) => (imported?.name === "*" ? [imported.specifier] : [])),
  ];
}

export async function markMocks(graph: AppGraph, live: Set<string>, resolve: Resolve): Promise<void> {
  for (const path of [...live].filter((each) => graph.isModule(each))) {
    for (const specifier of specifiersIn(graph.files.get(path))) {
      const found = await resolve(specifier, path);
      if (found) graph.mocks.add(normalize(found));
      // A package may resolve to its pre-bundled form.
      if (!specifier.startsWith(".")) graph.mocks.add(specifier);
    }
  }
}
