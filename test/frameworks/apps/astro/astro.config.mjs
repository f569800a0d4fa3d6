import cloudflare from "@astrojs/cloudflare";
import { defineConfig, envField } from "astro/config";

export default defineConfig({
  adapter: cloudflare({ imageService: "passthrough", inspectorPort: false, remoteBindings: false }),
  env: { schema: { GREETING: envField.string({ context: "server", access: "secret" }) } },
});
