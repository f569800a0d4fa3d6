// Whether a call changes the value that it is made on, where the code that is called cannot be read.
import type { CallExpression, Node } from "oxc-parser";
import { callOf } from "../roles.ts";
import type { SourceModule } from "../source-module.ts";
import { isFunction, lastName, unwrap } from "../syntax.ts";
import type { Shape } from "./shapes.ts";

const startsWithWord = (words: string): RegExp => new RegExp(`^(${words.replaceAll(" ", "|")})(?![a-z])`);

export const COLLECTION_WRITER = startsWithWord(
  "set add append delete clear push pop shift unshift splice sort reverse fill copyWithin getOrInsert",
);
export const CONFIGURER = startsWithWord(
  "set add register use init initialize config configure extend mixin locale seed install enable disable update define change load",
);
/** These set a package up whatever becomes of their result: the first if they are methods, and the second always. */
const SETS_UP_OBJECT = /^(init|initialize|config|configure|use|set|register\w*)$/;
const SETS_UP = /^(enable|disable|setDefault|setGlobal)[A-Z]/;
export const WRITER = startsWithWord(
  "set add append insert put push pop shift unshift splice enqueue dequeue delete remove clear reset register unregister " +
    "use on once off subscribe init initialize configure update upsert increment decrement enable disable change next",
);
/** Called for their effect on something else, so a result that goes unused says nothing. */
const BYSTANDER = startsWithWord(
  "forEach parse safeParse validate assert check ensure expect log trace debug info warn error fatal emit send resume",
);

/** Functions that change the object which they are given first. */
export const WRITES_ARGUMENT = startsWithWord(
  "assign merge set unset update extend defaults defineProperty defineProperties deleteProperty spyOn freeze seal",
);

/** Functions that keep nothing of what they are given, and change nothing in it. */
export const READS_ARGUMENT =
  /^(log|debug|info|warn|error|stringify|json|structuredClone|keys|isArray|has|hasOwn|includes|String|Number|Boolean)$/;
/** These may keep what they are given, or something in it, but they are not there to change it. */
export const LEAVES_ARGUMENT =
  /^(fetch|Request|Response|Headers|URL(SearchParams)?|Map|Set|from|concat|values|entries|parse|safeParse|expect|assert\w*|to[A-Z]\w*)$/;
/** What compilers to CommonJS wrap a `require` in. */
export const PASSES_MODULE_ON = /^_+(import(Default|Star)|interop\w*|toESM)/;
/** Methods of a collection whose result holds nothing of it. */
export const GIVES_CONSTANT = /^(has|includes|indexOf|lastIndexOf|join|toString|toISOString|get[A-Z]\w*)$/;

/** Methods whose result is, or whose callback is given, something that the collection holds. */
export const GIVES_ELEMENT = /^(get|at|find|findLast|entries)$/;
export const GIVES_COPY = /^(filter|slice|concat|values|toSorted|toReversed|sort|reverse)$/;
export const VISITS_ELEMENTS = /^(forEach|map|flatMap|filter|find|some|every|reduce|sort|toSorted|from)$/;

export function isUnused(source: SourceModule, call: Node): boolean {
  const node = source.withWrappers(call);
  const parent = source.parentOf(node);
  if (parent?.type === "AwaitExpression" || (parent?.type === "UnaryExpression" && parent.operator === "void")) {
    return isUnused(source, parent);
  }
  // A call in the middle of a chain shares the fate of the last.
  const outer = parent?.type === "MemberExpression" && parent.object === node ? source.parentOf(parent) : undefined;
  if (outer?.type === "CallExpression" && outer.callee === parent) return isUnused(source, outer);
  const taker = parent?.type === "ArrowFunctionExpression" ? source.parentOf(parent) : undefined;
  if (taker?.type === "CallExpression") return lastName(taker.callee) === "forEach";
  return parent?.type === "ExpressionStatement" || parent?.type === "Decorator";
}

const isAtLoad = (source: SourceModule, node: Node): boolean =>
  source.ancestorsOf(node).every((outer) => !isFunction(outer) || callOf(source, outer));

/** A statement such as `addFormats(ajv)` is there for what it does to its argument. */
export function setsUpArgument(source: SourceModule, call: Node & { callee: Node }): boolean {
  const isPlainCall = call.callee.type === "Identifier" && !BYSTANDER.test(call.callee.name);
  return isPlainCall && isUnused(source, call) && isAtLoad(source, call);
}

/** As in `plugins.forEach(dayjs.extend)` and `extendMoment(moment)`. `name` is that of what is handed over. */
export function setsUpThrough(
  source: SourceModule,
  call: Node & { callee: Node },
  name: string,
  isWhole: boolean,
): boolean {
  const callee = lastName(call.callee) ?? "";
  if (VISITS_ELEMENTS.test(callee) && (SETS_UP.test(name) || SETS_UP_OBJECT.test(name))) return true;
  if (VISITS_ELEMENTS.test(callee)) return isUnused(source, call) && (isAtLoad(source, call) || CONFIGURER.test(name));
  if ([BYSTANDER, READS_ARGUMENT, LEAVES_ARGUMENT].some((names) => names.test(callee))) return false;
  return isWhole && (isAtLoad(source, call) || isUnused(source, call));
}

function setsUpPackage(source: SourceModule, call: CallExpression, name: string): boolean {
  // `set(object, ...)` is a helper, and `set({ precision })` is a setting.
  const isHelper = WRITES_ARGUMENT.exec(name)?.[0] === name && call.arguments.length > 1;
  const isMethod = unwrap(call.callee).type === "MemberExpression";
  if (SETS_UP.test(name) || (isMethod && SETS_UP_OBJECT.test(name) && call.arguments.length > 0 && !isHelper))
    return true;
  if (!isUnused(source, call) || BYSTANDER.test(name)) return false;
  return isAtLoad(source, call) || (CONFIGURER.test(name) && !isHelper);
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
  if (kind === "package") return setsUpPackage(source, call, name);
  if (runsTask(source, call) && !/^(on|once|use|subscribe|register|set)/.test(name)) return false;
  return WRITER.test(name) || (isUnused(source, call) && !BYSTANDER.test(name));
}
