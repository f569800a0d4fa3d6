import { GREETING } from "astro:env/server";
import { aliased } from "@/aliased";

export async function readSettings() {
  "use step";
  return [aliased, GREETING];
}
