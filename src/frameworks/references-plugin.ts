// The routes' side of the build, for any bundler that takes Rollup's plugins.
import path from "node:path";
import { isInside, SCRIPT_EXTENSION } from "../compiler/origin.ts";
import { SERVER_ONLY } from "../compiler/own-modules.ts";
import { compileReferences } from "../compiler/references.ts";
import { type App, outputFolderOf } from "./app.ts";
import { clientFileOf, clientSpecifiers } from "./routes-client.ts";

export interface ReferenceHooks {
  resolveId(specifier: string): string | undefined;
  transform(code: string, id: string): { code: string; map: string } | undefined;
}

export function referenceHooks(app: () => App): ReferenceHooks {
  let specifiers: string[] | undefined;
  return {
    resolveId(specifier) {
      specifiers ??= clientSpecifiers(app().root);
      const isOurs = specifiers.includes(specifier) || SERVER_ONLY.test(specifier);
      return isOurs ? clientFileOf(app()).replaceAll(path.sep, "/") : undefined;
    },
    transform(code, id) {
      const file = path.normalize(id.replace(/\?v=\w+$/, ""));
      if (!path.isAbsolute(file) || !SCRIPT_EXTENSION.test(file) || isInside(outputFolderOf(app()), file))
        return undefined;
      const result = compileReferences(code, file, app().root);
      return result && { code: result.code, map: result.map.toString() };
    },
  };
}
