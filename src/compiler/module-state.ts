// Runs share their isolate, so a module variable that workflow code changes would leak between runs and be changed
// again by every replay. One that only workflow code can see gets a copy per run; a write to any other is refused.
import type { Node, VariableDeclarator } from "oxc-parser";
import type { Kind } from "./directives.ts";
import type { Output } from "./output.ts";
import type { Binding, Reference, SourceModule } from "./source-module.ts";
import { contains, isFunction, unwrap } from "./syntax.ts";
import { collectionType, isWrite, setsStepPolicy } from "./writes.ts";

type Kinds = ReadonlyMap<Node, Kind>;

export function isolateModuleState(source: SourceModule, kinds: Kinds, output: Output): void {
  if (![...kinds.values()].includes("workflow")) return;
  const uses = moduleLevelUses(source);
  const helpers = workflowHelpers(source, kinds, uses);
  const isWorkflowCode = ({ node }: Reference): boolean => runsInWorkflow(source, kinds, helpers, node);

  for (const [binding, references] of uses) {
    const writes = references.filter(
      (use) => isWorkflowCode(use) && isWrite(source, use) && !setsStepPolicy(source, use),
    );
    if (writes.length === 0) continue;
    const declarator = source.parentOf(binding.node);
    const obstacle = obstacleTo(
      source,
      binding,
      references.find((use) => !isWorkflowCode(use)),
    );
    if (!obstacle && declarator?.type === "VariableDeclarator") {
      makePerRun(source, declarator, references, output);
      continue;
    }
    const direct = writes.find(({ node }) => kindAt(source, kinds, node) === "workflow");
    if (!direct || source.origin.isDependency) continue;
    source.fail(
      direct.node,
      `This workflow writes to the module-level variable \`${direct.name}\`, which all runs share because ${obstacle}.`,
      "Declare the variable inside the workflow and pass it to steps, or do the write in a step.",
    );
  }
}

function moduleLevelUses(source: SourceModule): Map<Binding, Reference[]> {
  const uses = new Map<Binding, Reference[]>();
  for (const reference of source.references) {
    const { binding } = reference;
    if (binding?.scope !== "") continue;
    if (!uses.has(binding)) uses.set(binding, []);
    uses.get(binding)?.push(reference);
  }
  return uses;
}

function kindAt(source: SourceModule, kinds: Kinds, node: Node): Kind | undefined {
  return source
    .ancestorsOf(node)
    .map((ancestor) => kinds.get(ancestor))
    .find(Boolean);
}

function runsInWorkflow(source: SourceModule, kinds: Kinds, helpers: Set<Node>, node: Node): boolean {
  const kind = kindAt(source, kinds, node);
  return kind ? kind === "workflow" : [...helpers].some((helper) => contains(helper, node));
}

/** The module's plain functions that nothing but workflow code can call. */
function workflowHelpers(source: SourceModule, kinds: Kinds, uses: Map<Binding, Reference[]>): Set<Node> {
  const callers = new Map<Node, Reference[]>();
  for (const [binding, references] of uses) {
    const value = source.valueOf(binding);
    const fn = value && unwrap(value);
    if (isFunction(fn) && !kinds.has(fn) && !isExported(source, binding)) callers.set(fn, references);
  }
  // Start from all of them and strike out, so that helpers which call each other stay in.
  const helpers = new Set(callers.keys());
  for (let size = -1; size !== helpers.size; ) {
    size = helpers.size;
    for (const [fn, references] of callers) {
      if (!references.every(({ node }) => runsInWorkflow(source, kinds, helpers, node))) helpers.delete(fn);
    }
  }
  return helpers;
}

function isExported(source: SourceModule, binding: Binding): boolean {
  return source.ancestorsOf(binding.node).some(({ type }) => type.startsWith("Export"));
}

/** Why a variable cannot have a copy per run, if it cannot. */
function obstacleTo(source: SourceModule, binding: Binding, outsider: Reference | undefined): string | undefined {
  if (binding.type === "Import") return "it is imported";
  if (isExported(source, binding)) return "it is exported";
  if (outsider) return `line ${source.positionOf(outsider.node).line} uses it outside workflow code`;
  const [declarator, , block] = source.ancestorsOf(binding.node);
  const isPlain = declarator?.type === "VariableDeclarator" && block === source.program;
  return isPlain && isRepeatable(source, declarator.init) ? undefined : "its first value is not a plain literal";
}

/** Whether evaluating an expression again gives an equal, separate value and does nothing else. */
function isRepeatable(source: SourceModule, expression: Node | null): boolean {
  if (!expression) return true;
  const all = (nodes: readonly (Node | null)[]): boolean => nodes.every((node) => isRepeatable(source, node));
  const node = unwrap(expression);
  switch (node.type) {
    case "Literal":
      return true;
    case "Identifier":
      return isPrimitiveConstant(source, node.name, source.bindingOf(node));
    case "TemplateLiteral":
      return all(node.expressions);
    case "UnaryExpression":
      return all([node.argument]);
    case "BinaryExpression":
      return all([node.left, node.right]);
    case "ArrayExpression":
      return all(node.elements);
    case "ObjectExpression":
      return all(node.properties);
    case "Property":
      return all(node.computed ? [node.key, node.value] : [node.value]);
    case "NewExpression":
      return collectionType(node) !== undefined && !source.bindingOf(node.callee) && all(node.arguments);
    default:
      return false;
  }
}

function isPrimitiveConstant(source: SourceModule, name: string, binding: Binding | undefined): boolean {
  if (!binding) return name === "undefined" || name === "NaN" || name === "Infinity";
  const value = source.valueOf(binding);
  const isConstant = binding.type === "Variable" && binding.variableNode.kind === "const";
  return isConstant && value !== undefined && unwrap(value).type === "Literal";
}

function makePerRun(source: SourceModule, declarator: VariableDeclarator, uses: Reference[], output: Output): void {
  const { text } = output;
  const perRun = output.helper("perRun");
  const end = output.terminatorAfter(declarator);
  if (declarator.init) {
    text.prependRight(declarator.init.start, `${perRun}(() => ({ value: `);
    text.appendLeft(declarator.init.end, ` }))${end}`);
  } else {
    text.update(declarator.start, declarator.end, `${uses[0]?.name} = ${perRun}(() => ({ value: undefined }))${end}`);
  }
  for (const { node, name } of uses) {
    const ancestors = source.ancestorsOf(node);
    const property = ancestors[0]?.type === "AssignmentPattern" ? ancestors[1] : ancestors[0];
    const isShorthand = property?.type === "Property" && property.shorthand && property.start === node.start;
    const isConstructed = ancestors.some(
      (outer) => outer.type === "NewExpression" && outer.callee.start === node.start,
    );
    const value = isConstructed ? `(${name}().value)` : `${name}().value`;
    text.update(node.start, node.end, isShorthand ? `${name}: ${value}` : value);
  }
}
