-- A spool of format 1, which every later client must go on sending.
PRAGMA application_id = 828533108;
PRAGMA user_version = 1;
CREATE TABLE slices (
    id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL, number INTEGER NOT NULL,
    body TEXT NOT NULL, code TEXT, detail TEXT, rejected_at REAL
);
CREATE INDEX in_order ON slices (stream, number) WHERE code IS NULL;
CREATE INDEX rejected ON slices (id) WHERE code IS NOT NULL;
INSERT INTO slices VALUES
    (1, 'spooled', 1, '{"offset":0,"bits":[1]}', 'frame_closed', 'Too late.', 1790000000.0),
    (2, 'spooled', 2, '{"offset":0,"packed":"nIA=","count":10}', NULL, NULL, NULL),
    (3, 'spooled', 2, '{"offset":10,"bits":[1,null,0],"thresholds":[0.5,0,1]}', NULL, NULL, NULL);
