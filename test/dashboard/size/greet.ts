async function compose(name: string) {
  "use step";
  return `Hello, ${name}`;
}

export async function greet(name: string) {
  "use workflow";
  return await compose(name);
}
