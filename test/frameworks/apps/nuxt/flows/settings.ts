import { useRuntimeConfig as config } from "#imports";
import { aliased } from "~~/server/aliased";

export async function readSettings() {
  "use step";
  return [aliased, config().colour, shop(), typeof $fetch];
}
