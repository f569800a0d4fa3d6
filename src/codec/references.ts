// Code cannot be stored, so a value names the classes and functions it refers to by id.

export const WORKFLOW_SERIALIZE: unique symbol = Symbol.for("workflow-serialize");
export const WORKFLOW_DESERIALIZE: unique symbol = Symbol.for("workflow-deserialize");

export interface RegisteredClass {
  prototype: object;
  [WORKFLOW_SERIALIZE]?(instance: unknown): unknown;
  [WORKFLOW_DESERIALIZE]?(data: unknown): unknown;
}

/** What a nested step took from the function around it. */
export interface Closure {
  closureVars?: Record<string, unknown>;
  thisVal?: unknown;
}

export interface FunctionReference {
  id: string;
  closure?: () => Closure;
}

/** Where the ids in a stored value are looked up. */
export interface CodeTable {
  classById(id: string): RegisteredClass | undefined;
  functionById(id: string): ((closure: () => Closure) => unknown) | undefined;
}

const classesById = new Map<string, RegisteredClass>();
const classIds = new WeakMap<object, string>();
const functionsById = new Map<string, (closure: () => Closure) => unknown>();
const functionReferences = new WeakMap<object, FunctionReference>();

export function registerClass(id: string, type: RegisteredClass): void {
  classesById.set(id, type);
  markClass(type, id);
}

/** Lets instances be stored under the id, without making this the class that they are read back as. */
export function markClass(type: RegisteredClass, id: string): void {
  classIds.set(type, id);
}

export const classById = (id: string): RegisteredClass | undefined => classesById.get(id);
export const idOfClass = (type: object): string | undefined => classIds.get(type);

export function registerFunction(id: string, revive: (closure: () => Closure) => unknown): void {
  functionsById.set(id, revive);
}

export function markFunction(fn: object, reference: FunctionReference): void {
  functionReferences.set(fn, reference);
}

export const functionById = (id: string): ((closure: () => Closure) => unknown) | undefined => functionsById.get(id);
export const referenceTo = (fn: object): FunctionReference | undefined => functionReferences.get(fn);

export const appCode: CodeTable = { classById, functionById };

/** A stored value refers to code that this build lacks. The run stalls until a build has it. */
export class MissingCodeError extends Error {
  override name = "MissingCodeError";

  constructor(id: string) {
    super(`A stored value refers to ${id}, which is not registered. If it was moved or renamed, give it its old id.`);
  }
}
