// Code for a local Worker that lacks some of the app. workerd will not start unless every bound class exists.
import type { BundleSettings } from "./wrangler-config.ts";

const ALARM_RETRY_MS = 2000;

/** A class for each that is bound and not exported. Its alarms are put off, so the real class still gets them. */
export function standInClasses(settings: BundleSettings, exported: string[], reason: (name: string) => string): string {
  const missing = [settings, ...Object.values(settings.env ?? {})]
    .flatMap(({ durable_objects, workflows = [] }) => [...(durable_objects?.bindings ?? []), ...workflows])
    .filter(({ class_name, script_name }) => !script_name && !exported.includes(class_name))
    .map(({ class_name }) => class_name);
  const classes = [...new Set(missing)].map(
    (name) => `export class ${name} extends DurableObject {
  fetch() { throw new Error(${JSON.stringify(reason(name))}); }
  alarm() { return this.ctx.storage.setAlarm(Date.now() + ${ALARM_RETRY_MS}); }
}`,
  );
  return [`import { DurableObject } from "cloudflare:workers";`, ...classes].join("\n");
}

/** Answers every request with the build's error. */
export const failedWorker = (settings: BundleSettings, message: string): string =>
  `${standInClasses(settings, [], () => message)}
export default { fetch: () => new Response(${JSON.stringify(`The build failed.\n\n${message}\n`)}, { status: 500 }) };
`;
