// How full the databases of the index are. D1 does not tell a Worker its limit, which depends on the plan.
const FREE_PLAN_BYTES = 500e6;
const PAID_PLAN_BYTES = 10e9;
/** Whether Cloudflare's megabyte is 10⁶ or 2²⁰ bytes. */
const UNIT_MARGIN = 1.05;

/** Shares of the limit. At `crowded` a database is given no new runs while another has room. */
export const FULLNESS = { worrying: 0.8, crowded: 0.9 } as const;

/** The smallest limit that a Worker with databases of these sizes can have. */
export const capacityFor = (sizes: number[]): number =>
  sizes.some((bytes) => bytes > FREE_PLAN_BYTES * UNIT_MARGIN) ? PAID_PLAN_BYTES : FREE_PLAN_BYTES;

export const indexName = (shard: number): string => (shard === 1 ? "WORKFLOW_INDEX" : `WORKFLOW_INDEX_${shard}`);
