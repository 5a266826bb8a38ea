CREATE TABLE method_runs (
    number     bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id         text COLLATE "C" NOT NULL UNIQUE,
    site_key   text COLLATE "C" NOT NULL,
    tag_key    text COLLATE "C" NOT NULL,
    -- RunState
    state      integer NOT NULL,
    open       boolean NOT NULL,
    -- The device-server that has the lease, or null.
    replica    text,
    epoch      integer NOT NULL,
    sequence   bigint NOT NULL,
    lease      timestamptz NOT NULL,
    -- Why it is to abort, or ''.
    stop       text NOT NULL,
    started    timestamptz NOT NULL,
    -- When its clean-up is given up.
    deadline   timestamptz NOT NULL,
    -- MethodRun without its transcript, MethodRun with nothing else, and RunProgress.
    message    bytea NOT NULL,
    transcript bytea NOT NULL,
    progress   bytea NOT NULL
);

CREATE INDEX open_method_runs ON method_runs (site_key, tag_key) WHERE open;
CREATE INDEX method_runs_of_device ON method_runs (site_key, tag_key, number);
CREATE INDEX method_runs_by_state ON method_runs (state, number);

CREATE TABLE locks (
    site_key  text COLLATE "C" NOT NULL,
    tag_key   text COLLATE "C" NOT NULL,
    -- '' for the whole device.
    block_key text COLLATE "C" NOT NULL,
    -- '' unless a method's run holds it.
    run       text COLLATE "C" NOT NULL,
    user_key  text COLLATE "C" NOT NULL,
    expires   timestamptz NOT NULL,
    -- BlockLock
    message   bytea NOT NULL,
    PRIMARY KEY (site_key, tag_key, block_key, run)
);

CREATE INDEX locks_by_expiry ON locks (expires);
CREATE INDEX locks_of_user ON locks (user_key);

-- Events that are committed, and wait to be published.
CREATE TABLE unpublished_events (
    number  bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    message bytea NOT NULL
);
