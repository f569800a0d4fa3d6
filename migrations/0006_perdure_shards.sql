-- The index may span several databases. `shard` is this one's number for the Worker, and NULL stands for the first.
ALTER TABLE workflow_workers ADD COLUMN shard INTEGER;

-- In the first: the most databases that the Worker has ever had, by which a build with fewer knows that it sees only part.
ALTER TABLE workflow_workers ADD COLUMN shards INTEGER;
