CREATE TABLE points (
    id  integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- site/tag/parameter
    key text COLLATE "C" NOT NULL UNIQUE
);

-- Each way in which a point has been described. A sample names the one that it was taken under.
CREATE TABLE point_versions (
    point_id integer NOT NULL REFERENCES points,
    version  smallint NOT NULL,
    -- In its own letter case.
    name     text NOT NULL,
    unit     text NOT NULL,
    kind     text NOT NULL,
    PRIMARY KEY (point_id, version)
);

-- The points of one device that are polled together.
CREATE TABLE layouts (
    id     integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- SHA-256 of site, "/", tag, "/" and the serialized fieldloom.v1.Layout.
    digest bytea NOT NULL UNIQUE,
    site   text NOT NULL,
    tag    text NOT NULL
);

CREATE TABLE layout_points (
    layout_id integer NOT NULL REFERENCES layouts,
    position  smallint NOT NULL,
    point_id  integer NOT NULL,
    version   smallint NOT NULL,
    PRIMARY KEY (layout_id, position),
    FOREIGN KEY (point_id, version) REFERENCES point_versions
);

CREATE INDEX layouts_of_point ON layout_points (point_id);

-- A layout was polled without a hole from `since` to `last_poll`, and its values hold until
-- `valid_until`. Every commit updates the open spans, so no index covers a column that changes,
-- and pages keep room for the new row.
CREATE TABLE spans (
    since       timestamptz NOT NULL,
    last_poll   timestamptz NOT NULL,
    valid_until timestamptz NOT NULL,
    -- When `last_poll` last moved, by the database's clock.
    extended    timestamptz NOT NULL,
    layout_id   integer NOT NULL REFERENCES layouts,
    PRIMARY KEY (layout_id, since)
) WITH (fillfactor = 50);

-- db-server turns this into a partitioned table or a hypertable, before the first row. The
-- columns are in the order that needs no padding. A foreign key would halve the rate of ingest.
CREATE TABLE samples (
    time     timestamptz NOT NULL,
    -- Null for text, and where there is no value. Never NaN or infinite.
    value    double precision,
    point_id integer NOT NULL,
    version  smallint NOT NULL,
    -- Quality | Limit << 2 | Reason << 4, as in fieldloom.v1. The quality is 1, 2 or 3.
    status   smallint NOT NULL,
    -- The value of a text point, or the digits of an integer that `value` rounds.
    text     text,
    PRIMARY KEY (point_id, time)
);

-- Messages that could not be stored in full, as they came.
CREATE TABLE set_aside_batches (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received timestamptz NOT NULL DEFAULT now(),
    cause    text NOT NULL,
    detail   text NOT NULL,
    subject  text NOT NULL,
    data     bytea NOT NULL,
    -- SHA-256 of subject, " " and data.
    digest   bytea NOT NULL UNIQUE
);
