-- Silences by network and port, and ahead of time.
ALTER TABLE silences ADD COLUMN address TEXT;  -- null for any
ALTER TABLE silences ADD COLUMN port INTEGER;  -- null for any
ALTER TABLE silences ADD COLUMN starts_at INTEGER NOT NULL DEFAULT 0;

-- Retention counts from here, so that the alerts of an old capture stay as long as any.
ALTER TABLE alerts ADD COLUMN stored_at INTEGER NOT NULL DEFAULT 0;
UPDATE alerts SET stored_at = CAST(strftime('%s') AS INTEGER) * 1000000;

-- A host's alert is no longer found through the prefix that moved with it, and is found by its ports.
DELETE FROM addresses WHERE low < high AND alert NOT IN (SELECT key FROM alerts WHERE point LIKE '%/%');
UPDATE words SET text = text || coalesce((
    SELECT group_concat(' port:' || json_extract(share.value, '$.value'), '')
    FROM messages, json_each(body, '$.evidence') AS list, json_each(CASE WHEN list.type = 'array' THEN list.value END) AS share
    WHERE messages.alert = words.alert AND list.key IN ('source_ports', 'destination_ports')
), '');

-- Blocking by BGP; the states are in anomaly/mitigation/ledger.py.
CREATE TABLE mitigations (
    alert INTEGER PRIMARY KEY REFERENCES alerts,
    revision INTEGER NOT NULL,  -- of the message that the routes come from
    state TEXT NOT NULL,
    routes TEXT NOT NULL,  -- JSON: each one's address family and words
    reason TEXT NOT NULL,
    changed_at INTEGER NOT NULL,
    expires_at INTEGER,
    dry_run INTEGER NOT NULL
);
CREATE INDEX mitigations_by_state ON mitigations (state);
