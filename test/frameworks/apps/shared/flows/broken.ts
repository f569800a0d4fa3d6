type Order = { card?: { number: string } };

export async function broken() {
  "use workflow";
  try {
    await readCard({});
  } catch (cause) {
    throw new Error("No card", { cause });
  }
}

async function readCard(order: Order) {
  "use step";
  return (order.card as { number: string }).number;
}
readCard.maxRetries = 0;
