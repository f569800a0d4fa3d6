import { cloudflare } from "@cloudflare/vite-plugin";
import { tanstackStart } from "@tanstack/react-start/plugin/vite";
import react from "@vitejs/plugin-react";

export default {
  plugins: [cloudflare({ viteEnvironment: { name: "ssr" }, inspectorPort: false }), tanstackStart(), react()],
  resolve: { tsconfigPaths: true },
};
