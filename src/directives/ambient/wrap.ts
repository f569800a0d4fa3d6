import { currentWorkflow, type WorkflowCoroutine } from "../coroutine.ts";

/** `original` calls what was wrapped, with the same receiver and, unless given others, the same arguments. */
type Variant<Args extends unknown[]> = (
  original: (...args: unknown[]) => unknown,
  args: Args,
  receiver: object,
) => unknown;

/** Replaces a method, if the runtime has it. Each call goes to the variant that `choose` gives, or else through. */
export function wrap(owner: object | undefined, name: string, choose: () => Variant<never> | undefined): void {
  const original: unknown = owner && Reflect.get(owner, name);
  if (!owner || typeof original !== "function") return;
  const value = new Proxy(original, {
    apply(target, receiver, args) {
      const variant = choose();
      if (!variant) return Reflect.apply(target, receiver, args);
      return variant(
        (...others) => Reflect.apply(target, receiver, others.length ? others : args),
        args as never,
        receiver,
      );
    },
  });
  const enumerable = Object.getOwnPropertyDescriptor(owner, name)?.enumerable ?? false;
  Object.defineProperty(owner, name, { value, enumerable, writable: true, configurable: true });
}

/** Replaces methods, whose names have spaces between them, for the calls that workflow code makes. */
export function inWorkflows<Args extends unknown[]>(
  owner: object | undefined,
  names: string,
  variant: (coroutine: WorkflowCoroutine, ...call: Parameters<Variant<Args>>) => unknown,
): void {
  for (const name of names.split(" ")) {
    wrap(owner, name, () => {
      const coroutine = currentWorkflow();
      return coroutine && ((original, args, receiver) => variant(coroutine, original, args, receiver));
    });
  }
}
