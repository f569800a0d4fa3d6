-- Keeps Workers that meet in one database apart. One of them has the tables of 0001, and each of the others makes a copy
-- of those for itself. Nothing here reads or rewrites a row, so it takes no longer in a full database.

-- A Worker is known by its namespace of run objects.
CREATE TABLE IF NOT EXISTS workflow_workers (
  worker TEXT PRIMARY KEY,
  -- 1 for the Worker that has the tables of 0001, and NULL for the others.
  is_primary INTEGER UNIQUE,
  -- The primary Worker takes unmarked runs that were created before this for its own, without asking their objects.
  trusts_before INTEGER NOT NULL,
  joined_at INTEGER NOT NULL,
  swept_at INTEGER
) WITHOUT ROWID;

-- How far each of a Worker's walks through its runs has got. run_id is NULL between two rounds.
CREATE TABLE IF NOT EXISTS workflow_cursors (
  worker TEXT NOT NULL,
  walk TEXT NOT NULL,
  began_at INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  run_id TEXT,
  is_retry INTEGER NOT NULL,
  PRIMARY KEY (worker, walk)
) WITHOUT ROWID;

-- Who wrote the row. NULL if a build from before this migration did, and '' once it is known not to be the primary's.
ALTER TABLE workflow_runs ADD COLUMN worker TEXT;
