// The one Node module that the Worker uses. Node's own types would let other Node-only code in unnoticed.
declare module "node:async_hooks" {
  export class AsyncLocalStorage<Store> {
    static snapshot(): <Result>(action: () => Result) => Result;
    getStore(): Store | undefined;
    run<Result>(store: Store, action: () => Result): Result;
  }
}
