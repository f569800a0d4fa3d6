// Whether a call changes the value that it is made on, where the code that is called cannot be read.
import type { CallExpression, Node } from "oxc-parser";
import type { SourceModule } from "../source-module.ts";
import { isFunction, unwrap } from "../syntax.ts";
import type { Shape } from "./shapes.ts";

const startsWithWord = (words: string): RegExp => new RegExp(`^(${words.replaceAll(" ", "|")})(?![a-z])`);

const COLLECTION_WRITER = startsWithWord(
  "set add append delete clear push pop shift unshift splice sort reverse fill copyWithin getOrInsert",
);
const CONFIGURER = startsWithWord(
  "set add register use init initialize config configure extend mixin locale seed install enable disable update define change load",
);
const WRITER = startsWithWord(
  "set add append insert put push pop shift unshift splice enqueue dequeue delete remove clear reset register unregister " +
    "use on once off subscribe init initialize configure update upsert increment decrement enable disable change next",
);
/** Called for their effect on something else, so a result that goes unused says nothing. */
const BYSTANDER = startsWithWord(
  "forEach parse safeParse validate assert check ensure expect log trace debug info warn error fatal emit send resume",
);

/** Functions that change the object which they are given first. */
export const WRITES_ARGUMENT = startsWithWord(
  "assign merge set unset update extend defaults defineProperty defineProperties deleteProperty spyOn",
);

/** Methods whose result is, or whose callback is given, something that the collection holds. */
export const GIVES_ELEMENT = /^(get|at|find|findLast|values|entries)$/;
export const VISITS_ELEMENTS = /^(forEach|map|flatMap|filter|find|some|every|reduce|sort|toSorted|from)$/;

function isUnused(source: SourceModule, call: Node): boolean {
  const node = source.withWrappers(call);
  const parent = source.parentOf(node);
  if (parent?.type === "AwaitExpression" || (parent?.type === "UnaryExpression" && parent.operator === "void")) {
    return isUnused(source, parent);
  }
  // A call in the middle of a chain shares the fate of the last.
  const outer = parent?.type === "MemberExpression" && parent.object === node ? source.parentOf(parent) : undefined;
  if (outer?.type === "CallExpression" && outer.callee === parent) return isUnused(source, outer);
  return parent?.type === "ExpressionStatement";
}

/** `await limit(() => work())` gives the receiver a task and waits until it is gone again. */
function runsTask(source: SourceModule, call: CallExpression): boolean {
  const isAwaited = source.parentOf(source.withWrappers(call))?.type === "AwaitExpression";
  return (isAwaited || !isUnused(source, call)) && call.arguments.some((argument) => isFunction(unwrap(argument)));
}

/** `name` is the method's, or the variable's if that is called itself. */
export function changesReceiver(source: SourceModule, call: CallExpression, name: string, { kind }: Shape): boolean {
  if (kind === "collection") return COLLECTION_WRITER.test(name);
  if (kind === "constant") return false;
  if (kind === "package") {
    const isAtLoad = !source.ancestorsOf(call).some(isFunction);
    // `set(object, ...)` is a helper, and `set({ precision })` is a setting.
    const isHelper = WRITES_ARGUMENT.exec(name)?.[0] === name && call.arguments.length > 1;
    return isUnused(source, call) && !BYSTANDER.test(name) && (isAtLoad || (CONFIGURER.test(name) && !isHelper));
  }
  if (runsTask(source, call) && !/^(on|once|use|subscribe|register|set)/.test(name)) return false;
  return WRITER.test(name) || (isUnused(source, call) && !BYSTANDER.test(name));
}
