// Moves a run's row out of the first database of the index, which needs the room or should not have it.
import { homeOf, movedTo } from "../outbox/home.ts";
import type { Handlers, Target } from "./handlers.ts";

export const relistHandlers: Handlers<"relist", Target<"outbox" | "storage">> = {
  relist({ loop, outbox, storage }, { createdAt, shard }) {
    // A report that is on its way to the old database would pass for the one that is now owed.
    if (loop.state.header.createdAt !== createdAt || outbox.isSending) return false;
    const home = homeOf({ loop, storage });
    storage.changeMeta({ reported: 0 });
    home.change(movedTo(shard, [...home.shards, 1]));
    return true;
  },
};
