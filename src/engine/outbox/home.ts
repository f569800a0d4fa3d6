import type { Loop } from "../loop.ts";
import type { IndexHome, Shards } from "../ports.ts";
import type { RunStorage } from "../storage/run-storage.ts";

export interface HomePorts {
  loop: Loop;
  storage: Pick<RunStorage, "meta" | "changeMeta" | "commit">;
}

/** Those that the run leaves stay in the list, so that its reports clear them. */
export const movedTo = (shard: number, shards: number[]): Shards => [
  shard,
  ...new Set(shards.filter((each) => each !== shard)),
];

/** The header has where a run began. Few runs touch another database, and only those pay for noting it. */
export function homeOf({ loop, storage }: HomePorts): IndexHome {
  const { runId, createdAt, shard = 1 } = loop.state.header;
  return {
    runId,
    createdAt,
    get shards() {
      return storage.meta.shards ?? [shard];
    },
    change(shards) {
      storage.changeMeta({ shards });
      storage.commit();
    },
  };
}
