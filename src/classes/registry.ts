// Apart from the code that runs classes, so that a Worker which binds none does not carry that code.
import type { Program } from "../engine/program.ts";

export const classPrograms = new Map<string, Program>();

export const classProgram = (name: string): Program | undefined => classPrograms.get(name);
export const entrypointNames = (): string[] => [...classPrograms.keys()];
