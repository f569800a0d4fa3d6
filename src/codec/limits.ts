const MEBIBYTE = 1024 * 1024;

/** Every limit a user can meet. The local runtime enforces few of the platform's, so the code does. */
export const LIMITS = {
  valueBytes: 16 * MEBIBYTE,
  valueDepth: 256,
  nameBytes: 1024,
  logOperations: 200_000,
  logOperationsWarning: 20_000,
  attributes: 64,
  attributeKeyCharacters: 256,
  attributeValueBytes: 256,
} as const;

export function formatBytes(bytes: number): string {
  return `${Number((bytes / MEBIBYTE).toFixed(1))} MiB (${bytes.toLocaleString("en-US")} bytes)`;
}
