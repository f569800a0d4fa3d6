// Writes the one module that stands for `workflow` and its kin in the framework's bundle.
import { existsSync } from "node:fs";
import path from "node:path";
import * as esbuild from "esbuild";
import { writeIfChanged } from "../compiler/build.ts";
import { relativePath, specifierOf } from "../compiler/origin.ts";
import { CORE_MODULES, meansSdkCore, ownFile, resolveOwnModule } from "../compiler/own-modules.ts";
import { type App, outputFolderOf } from "./app.ts";

const SUBPATHS = ["", "/api", "/errors", "/internal", "/internal/errors", "/observability", "/runtime", "/serde"];

/** What an adapter must point at the client. */
export function clientSpecifiers(root: string): string[] {
  const core = path.join(root, "node_modules/@workflow/core/package.json");
  return [
    ...["workflow", "perdure"].flatMap((name) => SUBPATHS.map((subpath) => name + subpath)),
    ...["@workflow/errors", "@workflow/serde"],
    ...(meansSdkCore(existsSync(core) ? core : undefined) ? Object.keys(CORE_MODULES) : []),
  ];
}

/** Routes must not have their globals wrapped, and get their platform from the bridge. */
const LEFT_OUT = [ownFile("directives/globals"), ownFile("cloudflare/install")];

export const clientFileOf = (app: Pick<App, "root" | "isDev">): string =>
  path.join(outputFolderOf(app), "routes/client.mjs");

/** How routes under a dev server reach the Worker beside it. */
export interface DevLink {
  url: string;
  key: string;
  settings: Record<string, string>;
}

const quote = JSON.stringify;

function sourceOf(classes: string[], link: DevLink | undefined): string {
  const bridge = quote(ownFile("bridge/routes-side"));
  return [
    ...SUBPATHS.map((subpath) => `export * from ${quote(resolveOwnModule(`perdure${subpath}`))};`),
    `export { env, registerLifecycleHooks, waitUntil } from ${bridge};`,
    `import { connectRoutes } from ${bridge};`,
    link ? `import { devPlatform } from ${quote(ownFile("bridge/dev-platform"))};` : "",
    `connectRoutes({ ${classes.join(", ")} }${link ? `, devPlatform(${quote(link)})` : ""});`,
  ].join("\n");
}

/** It is bundled, so that it loads the same under every bundler and package manager. */
export async function writeClient(app: App, classFiles: string[], link?: DevLink): Promise<void> {
  const outfile = clientFileOf(app);
  const folder = path.dirname(outfile);
  const classes = classFiles.map(
    (file) => `${quote(relativePath(app.root, file))}: () => import(${quote(specifierOf(file, folder))})`,
  );
  const plugin: esbuild.Plugin = {
    name: "routes",
    setup(build) {
      build.onResolve({ filter: /./ }, ({ kind, importer }) =>
        kind === "dynamic-import" && importer === "<stdin>" ? { external: true } : undefined,
      );
      build.onLoad({ filter: /./ }, (args) => (LEFT_OUT.includes(args.path) ? { contents: "" } : undefined));
    },
  };
  const { outputFiles } = await esbuild.build({
    stdin: { contents: sourceOf(classes, link), resolveDir: app.root },
    absWorkingDir: app.root,
    bundle: true,
    format: "esm",
    target: "es2022",
    external: ["node:*"],
    keepNames: true,
    plugins: [plugin],
    logLevel: "silent",
    write: false,
  });
  await writeIfChanged(outfile, outputFiles[0]?.text ?? "");
}
