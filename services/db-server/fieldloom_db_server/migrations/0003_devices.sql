-- A `message` column holds a message of fieldloom.v1, whole, and is what db-server reads back.
-- The columns beside it are for filters and for people. In them, U+FFFD stands for a NUL.

CREATE TABLE rtus (
    site_key  text COLLATE "C" NOT NULL,
    rtu_key   text COLLATE "C" NOT NULL,
    site      text NOT NULL,
    rtu       text NOT NULL,
    answering boolean NOT NULL,
    heard     timestamptz,
    problem   text,
    saved     timestamptz NOT NULL,
    -- Rtu
    message   bytea NOT NULL,
    PRIMARY KEY (site_key, rtu_key)
);

CREATE TABLE channels (
    site_key text COLLATE "C" NOT NULL,
    rtu_key  text COLLATE "C" NOT NULL,
    channel  text NOT NULL,
    url      text NOT NULL,
    writable boolean NOT NULL,
    problem  text,
    FOREIGN KEY (site_key, rtu_key) REFERENCES rtus ON DELETE CASCADE
);

CREATE INDEX channels_of_rtu ON channels (site_key, rtu_key);

-- The RTU is part of the key, since two may report one tag, as while a device moves between them.
-- A status changes often, so no index covers it, and pages keep room for the new row.
CREATE TABLE devices (
    site_key    text COLLATE "C" NOT NULL,
    rtu_key     text COLLATE "C" NOT NULL,
    tag_key     text COLLATE "C" NOT NULL,
    site        text NOT NULL,
    rtu         text NOT NULL,
    channel     text NOT NULL,
    gateway     text,
    tag         text NOT NULL,
    protocol    text NOT NULL,
    model       text NOT NULL,
    health      text NOT NULL,
    link        text NOT NULL,
    -- Null where none was heard. 0 is a device with nothing to report.
    status_byte smallint,
    heard       timestamptz,
    old         boolean NOT NULL,
    -- Device
    message     bytea NOT NULL,
    PRIMARY KEY (site_key, rtu_key, tag_key),
    FOREIGN KEY (site_key, rtu_key) REFERENCES rtus ON DELETE CASCADE
) WITH (fillfactor = 70);

CREATE TABLE events (
    -- Rises in the order of commits, with gaps.
    number          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received        timestamptz NOT NULL DEFAULT now(),
    time            timestamptz NOT NULL,
    id              text COLLATE "C" NOT NULL,
    site_key        text COLLATE "C" NOT NULL,
    -- Empty for an event of the RTU itself.
    tag_key         text COLLATE "C" NOT NULL,
    site            text NOT NULL,
    rtu             text NOT NULL,
    tag             text,
    -- A kind from a newer publisher has its code here, and 'unknown' for its word.
    kind_code       integer NOT NULL,
    kind            text NOT NULL,
    text            text NOT NULL,
    health          text,
    previous_health text,
    status_byte     smallint,
    -- Event
    message         bytea NOT NULL,
    -- By site, so that no plant can use up another's ids.
    UNIQUE (site_key, id)
);

CREATE INDEX events_by_time ON events (time, number);
CREATE INDEX events_of_site ON events (site_key, time, number);
CREATE INDEX events_of_tag ON events (tag_key, time, number);
CREATE INDEX events_of_kind ON events (kind_code, time, number);

ALTER TABLE set_aside_batches ADD COLUMN stream text NOT NULL DEFAULT 'samples';

CREATE TABLE status_rules (
    site_key  text COLLATE "C" NOT NULL,
    scope     text COLLATE "C" NOT NULL CHECK (scope IN ('rtu', 'group', 'device')),
    name_key  text COLLATE "C" NOT NULL,
    site      text NOT NULL,
    name      text NOT NULL,
    period_ms integer NOT NULL CHECK (period_ms > 0),
    PRIMARY KEY (site_key, scope, name_key)
);

CREATE TABLE audit (
    -- 1, 2, 3 and so on in the order of commits, so a missing row shows.
    number     bigint PRIMARY KEY,
    -- By the database's clock. `time` is by the clock of the service that acted.
    recorded   timestamptz NOT NULL DEFAULT clock_timestamp(),
    time       timestamptz NOT NULL,
    id         text COLLATE "C" NOT NULL UNIQUE,
    site_key   text COLLATE "C" NOT NULL,
    target_key text COLLATE "C" NOT NULL,
    user_name  text NOT NULL,
    computer   text NOT NULL,
    site       text NOT NULL,
    target     text NOT NULL,
    action     text NOT NULL,
    detail     text NOT NULL,
    outcome    text NOT NULL,
    command_id text NOT NULL,
    -- AuditRecord
    message    bytea NOT NULL
);

CREATE INDEX audit_by_time ON audit (time);
CREATE INDEX audit_of_site ON audit (site_key, number);
CREATE INDEX audit_of_target ON audit (target_key, number);

CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE 'the table % is append-only', TG_TABLE_NAME USING ERRCODE = 'insufficient_privilege';
END
$$;

-- Unlike a revoked right, a trigger also binds a superuser.
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
ALTER TABLE audit ENABLE ALWAYS TRIGGER append_only;
