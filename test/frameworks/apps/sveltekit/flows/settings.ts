import { browser } from "$app/env";
import { COLOUR, LIMIT } from "$app/env/private";
import { aliased } from "$shop/aliased";

export async function readSettings() {
  "use step";
  return [aliased, COLOUR, LIMIT, browser];
}
