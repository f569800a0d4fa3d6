-- Where each Worker keeps its objects. One that has no row here, or NULL, has no jurisdiction.
CREATE TABLE workflow_jurisdictions (worker TEXT PRIMARY KEY, jurisdiction TEXT) WITHOUT ROWID;
