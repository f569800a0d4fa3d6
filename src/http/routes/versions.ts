// The versions of the code, for those who operate the Worker and for the build that replaces it.
import * as z from "zod/mini";
import { notFound } from "../../codec/errors.ts";
import { platform, type VersionCount } from "../../scope/platform.ts";
import { withinTime } from "../../scope/time-limit.ts";
import { carriedVersions, newestVersion, pieceOf } from "../../scope/versions.ts";
import { flag, optional } from "../fields.ts";
import { pieceReply, type VersionJson, versionsReply } from "../replies.ts";
import { route } from "../route.ts";

const COUNT_TIMEOUT_MS = 20_000;

/** Gives nothing if the index is down, since the deploy that asks may be the one that mends it. */
async function countRuns(): Promise<VersionCount[] | undefined> {
  try {
    return await withinTime(platform().directory.countUnfinished(), COUNT_TIMEOUT_MS, "The index");
  } catch (error) {
    console.warn("The runs on each version could not be counted.", error);
    return undefined;
  }
}

const listVersions = route({
  name: "listVersions",
  summary: "List the versions that the Worker has or that unfinished runs are on, newest first",
  method: "GET",
  path: "/versions",
  query: z.object({ counts: optional(flag, "With false, only the bundle's versions, and the index is not read.") }),
  reply: versionsReply,
  async handle({ query }) {
    const counts = query.counts === false ? undefined : await countRuns();
    const runsOn = (version: string | null): number | null =>
      counts ? (counts.find((each) => each.version === version)?.runs ?? 0) : null;
    const kept = carriedVersions()
      .toSorted((a, b) => (b.replacedAt ?? Number.MAX_VALUE) - (a.replacedAt ?? Number.MAX_VALUE))
      .map<VersionJson>(({ version, replacedAt, pieces }) => ({
        version,
        unfinishedRuns: runsOn(version),
        isNewest: version === newestVersion(),
        isKept: true,
        replacedAt: replacedAt === undefined ? undefined : new Date(replacedAt).toISOString(),
        pieces,
      }));
    const missing = (counts ?? []).flatMap<VersionJson>(({ version, runs }) =>
      version === null || kept.some((each) => each.version === version)
        ? []
        : { version, unfinishedRuns: runs, isNewest: false, isKept: false, pieces: [] },
    );
    return { data: [...kept, ...missing], cursor: null, hasMore: false, unversionedRuns: runsOn(null) };
  },
});

const getPiece = route({
  name: "getPiece",
  summary: "Read a piece of a version's code, for a build to carry",
  method: "GET",
  path: "/versions/pieces/:hash",
  reply: pieceReply,
  async handle({ params: { hash } }) {
    const data = pieceOf(hash);
    if (data === undefined) throw notFound(`This Worker has no piece ${JSON.stringify(hash.slice(0, 80))}.`);
    return { hash, data };
  },
});

export const versionRoutes = [listVersions, getPiece];
