import { createHook } from "workflow";

export async function native(token: string, force = false) {
  "use workflow";
  return await createHook({ token, experimental_force: force });
}
