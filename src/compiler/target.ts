import type { BuildOptions } from "esbuild";

/** How code is bundled for workerd, whoever resolves its imports. */
export const COMMON_OPTIONS: BuildOptions = {
  bundle: true,
  format: "esm",
  target: "es2024",
  supported: { using: true, "import-source": true },
  loader: { ".js": "jsx", ".mjs": "jsx", ".cjs": "jsx" },
  keepNames: true,
  logLevel: "silent",
};

/** A name such as `globalThis.app.MODE`. */
export const isUnderGlobal = (name: string): boolean => /^(globalThis|self)\.[\w$]+\./.test(name);

/** Such names, each defined as itself: the workflow bundle must know of them, and their values are for the app's bundler. */
export function definesUnderGlobals(...defines: (Record<string, unknown> | undefined)[]): Record<string, string> {
  const names = defines.flatMap((define) => Object.keys(define ?? {})).filter(isUnderGlobal);
  return Object.fromEntries(names.map((name) => [name, name]));
}
