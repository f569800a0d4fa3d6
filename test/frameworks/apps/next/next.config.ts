import { initOpenNextCloudflareForDev } from "@opennextjs/cloudflare";

// The last two keep Next.js from looking for upgrades online.
export default { env: { SHOP: "tea" }, agentRules: false, experimental: { agentUpgrade: false } };

initOpenNextCloudflareForDev();
