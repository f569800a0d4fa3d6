// The little that is used of Cloudflare's Vitest integration. Its own types need an app's `Env`.
declare module "cloudflare:test" {
  export function evictDurableObject(stub: DurableObjectStub): Promise<void>;
  export function runInDurableObject<Result>(
    stub: DurableObjectStub,
    action: (instance: { alarm(): Promise<void> }, state: DurableObjectState) => Result | Promise<Result>,
  ): Promise<Result>;
}
