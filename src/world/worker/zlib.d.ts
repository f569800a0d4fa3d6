// For showing the payloads that the SDK has compressed. Node's own types would let other Node-only code in unnoticed.
declare module "node:zlib" {
  type Inflate = (bytes: Uint8Array, options: { maxOutputLength: number }) => Uint8Array;
  const zlib: { gunzipSync: Inflate; zstdDecompressSync?: Inflate };
  export default zlib;
}
