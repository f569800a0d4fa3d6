export async function twin() {
  "use workflow";
  return "the other twin";
}
