-- The index of runs and hook tokens. It holds no inputs or results: each run's own object has those.

CREATE TABLE IF NOT EXISTS workflow_runs (
  run_id TEXT PRIMARY KEY,
  workflow TEXT NOT NULL,
  status TEXT NOT NULL,
  stalled INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  expires_at INTEGER,
  -- Reports can arrive out of order, and the highest version wins.
  version INTEGER NOT NULL,
  summary TEXT NOT NULL
) WITHOUT ROWID;

-- Each of these ends in run_id too, which is what makes a page's cursor exact.
CREATE INDEX IF NOT EXISTS workflow_runs_by_time ON workflow_runs (created_at);
CREATE INDEX IF NOT EXISTS workflow_runs_by_status ON workflow_runs (status, created_at);
CREATE INDEX IF NOT EXISTS workflow_runs_by_workflow ON workflow_runs (workflow, status, created_at);
CREATE INDEX IF NOT EXISTS workflow_runs_stalled ON workflow_runs (created_at) WHERE stalled;

CREATE TABLE IF NOT EXISTS workflow_attributes (
  key TEXT NOT NULL,
  value TEXT NOT NULL,
  created_at INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  PRIMARY KEY (key, value, created_at, run_id)
) WITHOUT ROWID;

-- A row points at the run that last claimed the token. Whether it still holds it is for that run to say.
CREATE TABLE IF NOT EXISTS workflow_tokens (
  token TEXT PRIMARY KEY,
  run_id TEXT NOT NULL,
  claim INTEGER NOT NULL
) WITHOUT ROWID;

CREATE INDEX IF NOT EXISTS workflow_tokens_by_run ON workflow_tokens (run_id);

-- How far the sweep for stranded runs has got. It has one row.
CREATE TABLE IF NOT EXISTS workflow_sweep (
  id INTEGER PRIMARY KEY,
  swept_at INTEGER NOT NULL,
  last_run_id TEXT NOT NULL
);
