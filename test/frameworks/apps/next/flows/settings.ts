import { getCloudflareContext } from "@opennextjs/cloudflare";
import { aliased } from "@/aliased";
import { shop } from "@/helpers";

export async function readSettings() {
  "use step";
  return [aliased, process.env.COLOUR, shop(), (getCloudflareContext().env as any).GREETING];
}
