// Leads from text that other tools have rewritten back to the file as it was written.
import { SourceMap as MapReader, type SourceMapping } from "node:module";
import path from "node:path";
import { unescape as unescapeUrl } from "node:querystring";
import type { DecodedSourceMap, SourceMapSegment } from "magic-string";

export interface Written {
  text: string;
  /** Lines and columns count from 0. */
  locate(line: number, column: number): [line: number, column: number] | undefined;
}

/** esbuild reads and writes a map's sources as addresses. Only a percent sign would be misread in a path. */
export const encodeSource = (file: string): string => file.replaceAll("%", "%25");
export const decodeSource = (source: string): string => unescapeUrl(source);

export const sourcePath = (folder: string, source: string): string => path.resolve(folder, decodeSource(source));

/** `mappings` has those of each rewriting's source map, in the order in which they were made. */
export function writtenAs(text: string, mappings: string[]): Written {
  let readers: MapReader[] | undefined;
  const read = (each: string): MapReader => new MapReader({ version: 3, sources: [""], mappings: each } as never);
  function locate(line: number, column: number): [number, number] | undefined {
    readers ??= mappings.map(read).reverse();
    let place: [number, number] = [line, column];
    for (const reader of readers) {
      const { originalLine, originalColumn = 0 }: Partial<SourceMapping> = reader.findEntry(...place);
      if (originalLine === undefined) return undefined;
      place = [originalLine, originalColumn];
    }
    return place;
  }
  return { text, locate };
}

export function retrace(map: DecodedSourceMap, { text, locate }: Written): DecodedSourceMap {
  const trace = ([at, , line = 0, column = 0]: SourceMapSegment): SourceMapSegment[] => {
    const place = locate(line, column);
    return place ? [[at, 0, ...place]] : [];
  };
  return { ...map, sourcesContent: [text], mappings: map.mappings.map((segments) => segments.flatMap(trace)) };
}
