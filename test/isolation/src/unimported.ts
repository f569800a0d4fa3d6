export async function unimported() {
  "use workflow";
  return found();
}

async function found() {
  "use step";
  return "found";
}
