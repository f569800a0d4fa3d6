export function bill(): Promise<number[]>;
