-- Times are microseconds since 1970 in UTC. A released migration never changes: add the next number.

-- Counts write transactions, so that a page can ask cheaply whether anything is new.
CREATE TABLE changes (latest INTEGER NOT NULL);
INSERT INTO changes VALUES (0);

-- A replay, a running pipeline, or a file or topic of alerts that the console follows.
CREATE TABLE runs (
    key INTEGER PRIMARY KEY AUTOINCREMENT,
    mode TEXT NOT NULL,  -- replay, live or follow
    identity TEXT,  -- equal for two runs over the same input
    heard_at INTEGER NOT NULL,  -- when it last wrote
    data_at INTEGER,  -- when it last had new records or messages
    finished INTEGER NOT NULL DEFAULT 0,
    overview TEXT,  -- JSON
    progress TEXT  -- JSON: how far a followed source has been read
);

CREATE TABLE silences (
    key INTEGER PRIMARY KEY,
    point TEXT,  -- null for any
    type TEXT,  -- null for any
    severity INTEGER NOT NULL,  -- the highest that it covers
    reason TEXT NOT NULL,
    author TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    undone_at INTEGER
);

-- What the queue filters and sorts by. Rows are narrow so that a scan of all of them is quick.
CREATE TABLE alerts (
    key INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    run INTEGER NOT NULL,  -- the last run that raised it
    arrived INTEGER NOT NULL,  -- the change that first stored it
    revision INTEGER NOT NULL,
    ongoing INTEGER NOT NULL,
    point TEXT NOT NULL,
    type TEXT NOT NULL,
    severity INTEGER NOT NULL,  -- 0 for low to 3 for critical
    score REAL NOT NULL,
    start_at INTEGER NOT NULL,
    last_at INTEGER NOT NULL,  -- its end, or its latest update
    triage TEXT NOT NULL DEFAULT 'new',
    assignee TEXT,
    silence INTEGER REFERENCES silences,  -- the rule that last silenced it
    superseded INTEGER NOT NULL DEFAULT 0,
    urgency INTEGER GENERATED ALWAYS AS (8 * (triage IN ('new', 'acknowledged')) + 2 * severity + ongoing)
);
CREATE INDEX alerts_by_urgency ON alerts (urgency, score);
CREATE INDEX alerts_by_start ON alerts (start_at);
CREATE INDEX alerts_by_type ON alerts (type);
CREATE INDEX alerts_by_triage ON alerts (triage, severity, ongoing);

CREATE TABLE messages (
    alert INTEGER PRIMARY KEY REFERENCES alerts,
    body TEXT NOT NULL  -- the latest message, as JSON
);

CREATE TABLE words (
    alert INTEGER PRIMARY KEY REFERENCES alerts,
    text TEXT NOT NULL  -- what search looks through, case-folded
);

-- The hosts and networks that an alert names, as 16 bytes with IPv4 mapped into ::ffff:0:0/96.
CREATE TABLE addresses (
    alert INTEGER NOT NULL REFERENCES alerts,
    low BLOB NOT NULL,
    high BLOB NOT NULL,
    PRIMARY KEY (alert, low, high)
) WITHOUT ROWID;
CREATE INDEX addresses_by_low ON addresses (low);
CREATE INDEX addresses_of_networks ON addresses (low, high) WHERE low < high;

CREATE TABLE history (
    key INTEGER PRIMARY KEY,
    alert INTEGER NOT NULL REFERENCES alerts,
    change INTEGER NOT NULL,
    at INTEGER NOT NULL,
    author TEXT,  -- null for the program itself
    action TEXT NOT NULL,
    text TEXT NOT NULL,
    triage_before TEXT NOT NULL,
    assignee_before TEXT
);
CREATE INDEX history_by_alert ON history (alert);
CREATE INDEX history_by_change ON history (change);
