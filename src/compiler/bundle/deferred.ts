// The files that register or lend something, and that would not be loaded in a fresh isolate.
import type { AppGraph } from "../graph/app-graph.ts";
import { mayBeDropped } from "../graph/manifest.ts";
import { isInstalled } from "../graph/scan.ts";

export interface Loading {
  entries: string[];
  /** All that the app can reach. */
  live: Set<string>;
  lenders: Iterable<string>;
  /** A dev server bundles packages ahead, so importing a package's file by its path would load a second copy. */
  isDevServer: boolean;
}

/** Gives the specifier of each, by the name that messages use. */
export function deferredFiles(graph: AppGraph, { entries, live, lenders, isDevServer }: Loading): Map<string, string> {
  const deferred = new Map<string, string>();
  const loadedBy = (paths: string[]): Set<string> => graph.closureOf(paths, { isEager: true });
  const loaded = loadedBy(entries);
  const defer = (path: string, specifier = path): void => {
    deferred.set(graph.files.get(path).origin.file, specifier);
    // One of the app's files may throw as it loads, which must not cost the files that it imports their turn.
    for (const each of loadedBy([path])) if (isInstalled(each) || each === path) loaded.add(each);
  };
  const isMissing = (path: string): boolean => !loaded.has(path) && graph.files.get(path).found.definitions.length > 0;
  const appFiles = [...live].filter((path) => !isInstalled(path));
  for (const path of [...lenders].filter((each) => !loaded.has(each))) defer(path);
  for (const path of appFiles) if (isMissing(path)) defer(path);

  for (const path of [...live].filter(isInstalled)) {
    // Nothing need use a workflow, since a run can be started by its id.
    if (!isDevServer && graph.files.get(path).hasWorkflow && mayBeDropped(path)) defer(path);
    if (!isMissing(path)) continue;
    // Importing the package here would keep all of its exports, so the app's own import is used where it can be.
    const importer = appFiles.find((each) => !loaded.has(each) && loadedBy([each]).has(path));
    const edge = appFiles
      .flatMap((each) => graph.edgesOf(each))
      .find(({ file }) => file && isInstalled(file) && loadedBy([file]).has(path));
    if (importer) defer(importer);
    else if (!isDevServer) defer(path);
    else if (edge?.file) defer(edge.file, edge.specifier);
  }
  return deferred;
}
