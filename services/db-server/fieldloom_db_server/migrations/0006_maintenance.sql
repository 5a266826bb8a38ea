-- Service notes, due dates and calibrations. They refer to no row of `devices`: they stay with the
-- tag when its device is replaced or forgotten.

CREATE TABLE maintenance_versions (
    site_key  text COLLATE "C" NOT NULL,
    tag_key   text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL CHECK (kind IN ('note', 'due_date', 'calibration')),
    number    integer NOT NULL,
    version   integer NOT NULL,
    recorded  timestamptz NOT NULL,
    user_name text NOT NULL,
    reason    text NOT NULL,
    -- MaintenanceRecord
    message   bytea NOT NULL,
    PRIMARY KEY (site_key, tag_key, kind, number, version)
);

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON maintenance_versions
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
ALTER TABLE maintenance_versions ENABLE ALWAYS TRIGGER append_only;

-- Each record as it stands. All of it follows from the versions.
CREATE TABLE maintenance (
    id        bigint GENERATED ALWAYS AS IDENTITY,
    site_key  text COLLATE "C" NOT NULL,
    tag_key   text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    number    integer NOT NULL,
    site      text NOT NULL,
    tag       text NOT NULL,
    -- Of the work; for a due date, the start of the day that it is due.
    time      timestamptz NOT NULL,
    -- Withdrawn, or a due date that is done.
    closed    boolean NOT NULL,
    -- The due date for which this work counts: none if it failed or is withdrawn.
    satisfies integer,
    -- MaintenanceRecord
    message   bytea NOT NULL,
    PRIMARY KEY (site_key, tag_key, kind, number)
);

CREATE INDEX maintenance_by_time ON maintenance (kind, time, id);
CREATE INDEX maintenance_of_site ON maintenance (site_key, kind, time, id);
