// What the build tells the user about workflow code: the state that its runs share, and the I/O that it does.
import type { Node } from "oxc-parser";
import { IO_MODULE } from "../../codec/io-modules.ts";
import { type Diagnostic, formatPosition, type Position } from "../compile-error.ts";
import type { Links, Site, Use, Variable } from "../graph/links.ts";
import { callOf } from "../roles.ts";
import { keyName, lastName } from "../syntax.ts";
import type { Partition } from "./partition.ts";
import { runsAtLoad } from "./timing.ts";

const positionOf = ({ file, node }: Site): Position => file.source.positionOf(node);

function sharedState(partition: Partition, variable: Variable): Diagnostic[] {
  const { file, name, units } = variable;
  const unit = units.find((each) => partition.shared.has(each));
  const reason = unit && partition.shared.get(unit);
  if (!unit || !reason || unit.sharing === "shared") return [];
  if (!reason.writer && !reason.isGuess && !file.obstacle && !partition.writersOf(variable).inWorkflow) return [];
  const why = reason.writer
    ? `${formatPosition(positionOf(reason.writer))} writes to it outside workflow code`
    : reason.text;
  return [
    {
      position: positionOf({ file, node: unit.node }),
      problem: `All runs share \`${name}\`, because ${why}. A run can see another's changes, and a replay another value.`,
      fix: reason.isGuess
        ? "Put `// @perdure-per-run` above it to give each run a fresh one, or `// @perdure-shared` to keep the app's."
        : "Read it in a step, or put `// @perdure-shared` above it if it is the same in every isolate and never changes.",
    },
  ];
}

/** The app's own copy of such a variable never changes, which whoever reads it there may not expect. */
function unseenWrites(links: Links, partition: Partition, variable: Variable): Diagnostic[] {
  const { name, units } = variable;
  if (partition.isShared(variable) || units.some(({ sharing }) => sharing)) return [];
  if (partition.isDurableFunction(variable) || !partition.writersOf(variable).inWorkflow) return [];
  const [reader] = partition.runnersOf(links.accessesOf(variable)).outside;
  if (!reader) return [];
  return [
    {
      position: positionOf(reader),
      problem: `This will not see what workflow code writes to \`${name}\`, since each run has a copy of its own.`,
      fix: "Pass the value to a step or return it, or put `// @perdure-per-run` above the variable if that is meant.",
    },
  ];
}

const isDataMethod = (name: string): boolean => name in String.prototype || name in Array.prototype;

/** The binding that `env.NAME.method()` calls. */
function bindingCalledAt({ file: { source }, value }: Use): string | undefined {
  const outer = (node: Node | undefined): Node | undefined => node && source.parentOf(source.withWrappers(node));
  const binding = outer(value);
  const method = outer(binding);
  if (binding?.type !== "MemberExpression" || method?.type !== "MemberExpression") return undefined;
  const isCall = callOf(source, method) && !isDataMethod(lastName(method) ?? "");
  return isCall ? keyName(binding.property, binding.computed) : undefined;
}

function ioAt(use: Use): string | undefined {
  const { source } = use;
  if (source.kind !== "external" || source.target.kind !== "platform") return undefined;
  if (IO_MODULE.test(source.target.specifier)) return source.target.specifier;
  const binding = source.target.specifier === "cloudflare:workers" && source.name === "env" && bindingCalledAt(use);
  return binding ? `the binding ${binding}` : undefined;
}

function io(use: Use): Diagnostic[] {
  const api = ioAt(use);
  // A class is taken whole, though only steps may call this method. If workflow code does, its run's log says so.
  const isInClass = use.file.source.ancestorsOf(use.node).some(({ type }) => type === "ClassBody");
  if (!api || runsAtLoad(use) || isInClass) return [];
  const problem = `Workflow code uses ${api}. It would do so again at every replay, and may get another answer.`;
  return [{ position: positionOf(use), problem, fix: 'Move it to a "use step" function.' }];
}

export function warningsOf(links: Links, partition: Partition): Diagnostic[] {
  const uses = [...partition.own].flatMap(([unit, file]) => partition.usesIn(file, unit));
  const variables = uses.flatMap(({ source }) => links.expand(source)).filter((source) => source.kind === "variable");
  const state = [...new Set(variables)].flatMap((variable) => [
    ...sharedState(partition, variable),
    ...unseenWrites(links, partition, variable),
  ]);
  return [...state, ...uses.flatMap(io)];
}
