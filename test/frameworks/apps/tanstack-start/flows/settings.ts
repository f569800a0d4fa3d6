import { aliased } from "@/aliased";

export async function readSettings() {
  "use step";
  return [aliased, import.meta.env.VITE_COLOUR];
}
