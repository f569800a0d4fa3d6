// Runs compiled code against a runtime that only records what it is asked, so tests see exactly what was emitted.
import { transformSync } from "esbuild";
import { originOf } from "../../src/compiler/origin.ts";
import { languageOf } from "../../src/compiler/source-module.ts";
import { transform } from "../../src/compiler/transform.ts";

export const compile = (code, file = "src/a.ts") => transform(code, originOf(`/app/${file}`, "/app"));

export const idsOf = (code, file?) => compile(code, file)?.definitions.map(({ id }) => id) ?? [];

/** The part of each id after the module. */
export const namesOf = (code) => idsOf(code).map((id) => id.split("//")[2]);

export function errorOf(code, file?) {
  try {
    compile(code, file);
  } catch (error) {
    return error;
  }
  throw new Error("The code compiled.");
}

export function load(code, file = "src/a.ts", modules = {}) {
  const calls = [];
  const classes = new Map();
  const registered = [];
  const nameOf = (id) => id.split("//")[2];
  const internal = {
    defineStep(id, impl, options) {
      registered.push(nameOf(id));
      function step(...args) {
        calls.push({ name: nameOf(id), ...(options?.usesThis && { receiver: this }) });
        return impl.apply(options?.usesThis ? this : undefined, args);
      }
      return Object.assign(step, { stepId: id, impl });
    },
    defineNestedStep(id, factory, options) {
      registered.push(nameOf(id));
      return (capture, lexical) => {
        function step(...args) {
          const receiver = lexical ? lexical() : options?.usesThis ? this : undefined;
          calls.push({ name: nameOf(id), captured: capture(), ...(receiver && { receiver }) });
          return factory.call(lexical?.(), capture()).apply(receiver, args);
        }
        return Object.assign(step, { stepId: id });
      };
    },
    defineWorkflow(id, impl, options) {
      registered.push(nameOf(id));
      function workflow(...args) {
        return impl.apply(options?.receiver?.(), args);
      }
      return Object.assign(workflow, { workflowId: id, impl });
    },
    registerClass: (id, value) => classes.set(nameOf(id), value),
  };
  const compiled = compile(code, file)?.code ?? code;
  const script = transformSync(compiled, {
    loader: languageOf(file),
    format: "cjs",
    target: "es2024",
    jsxFactory: "h",
  });
  const module = { exports: {} as any };
  const require = (name) => (name === "perdure/internal" ? internal : modules[name]);
  new Function("module", "exports", "require", `"use strict";${script.code}`)(module, module.exports, require);
  return { exports: module.exports, calls, classes, registered };
}
