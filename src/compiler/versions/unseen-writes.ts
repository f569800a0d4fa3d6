// A version has state of its own, which the newest app's handlers never get to. This warns where they set some up.
import type { Analysis } from "../bundle/planner.ts";
import { type Diagnostic, formatPosition } from "../compile-error.ts";
import type { Site } from "../graph/links.ts";
import type { Unit } from "../graph/top-level.ts";
import { isAssigned } from "../roles.ts";
import { Shapes } from "../sharing/shapes.ts";
import { mayBeHandler } from "./loaders.ts";
import type { Slice } from "./slice.ts";

/** `shared` are the libraries whose instance the version shares with the app. */
export function unseenWrites({ links, partition }: Analysis, slice: Slice, shared: Set<string>): Diagnostic[] {
  const shapes = new Shapes(links);
  const isOutside = ({ file, node }: Site): boolean => !slice.units.has(file.top.unitOf(node) as Unit);
  const about = (subject: string, writes: Site[], declaration?: Site): Diagnostic[] => {
    const write = writes.find(isOutside) ?? writes.find((each) => mayBeHandler(links, each));
    if (!write) return [];
    const { file, node } = declaration ?? write;
    const where = formatPosition(write.file.source.positionOf(write.node));
    const exception = isOutside(write) ? "" : ", unless that runs as the app loads";
    const problem = `Runs that stay on this version after a deploy will not see what ${where} writes to ${subject}${exception}.`;
    const fix = "Set it up at the top level of a module, or in the step that needs it.";
    return [{ position: file.source.positionOf(node), problem, fix }];
  };
  const ofVariables = [...slice.variables].flatMap((variable) => {
    const { file, name, units } = variable;
    // A call on a client, say, only looks like a write.
    const isData = /^(collection|object)$/.test(shapes.ofSource(variable).kind);
    const writes = partition.writesTo(variable).filter((site) => isData || isAssigned(site.file.source, site.node));
    return about(`\`${name}\``, writes, units[0] && { file, node: units[0].node });
  });
  const ownLibraries = [...slice.libraries].filter((name) => !shared.has(name));
  return [
    ...ofVariables,
    ...[...slice.globals].flatMap((name) => about(`the global \`${name}\``, slice.globalWrites.get(name) ?? [])),
    ...ownLibraries.flatMap((name) => about(name, partition.writesTo(name))),
  ];
}
