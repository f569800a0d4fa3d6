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
