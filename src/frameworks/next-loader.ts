// The loader that Turbopack and webpack run on a file that may define a workflow.
import { compileReferences } from "../compiler/references.ts";

interface LoaderContext {
  resourcePath: string;
  getOptions(): { root: string };
  callback(error: null, code: string, map?: object): void;
}

export default function loadReferences(this: LoaderContext, code: string, map?: object): void {
  const result = compileReferences(code, this.resourcePath, this.getOptions().root);
  this.callback(null, result?.code ?? code, result ? { ...result.map, sources: [this.resourcePath] } : map);
}
