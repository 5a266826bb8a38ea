-- Named configurations, where they are golden, and planned changes. None refers to a row of
-- `devices`: they stay with the tag when its device is replaced.

CREATE TABLE configuration_versions (
    site_key text COLLATE "C" NOT NULL,
    name_key text COLLATE "C" NOT NULL,
    version  integer NOT NULL,
    -- Configuration, without its settings and with them
    message  bytea NOT NULL,
    whole    bytea NOT NULL,
    PRIMARY KEY (site_key, name_key, version)
);

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON configuration_versions
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
ALTER TABLE configuration_versions ENABLE ALWAYS TRIGGER append_only;

-- The latest version of each that is not retired.
CREATE TABLE configurations (
    site_key text COLLATE "C" NOT NULL,
    name_key text COLLATE "C" NOT NULL,
    version  integer NOT NULL,
    PRIMARY KEY (site_key, name_key),
    FOREIGN KEY (site_key, name_key, version) REFERENCES configuration_versions
);

CREATE TABLE golden (
    site_key  text COLLATE "C" NOT NULL,
    scope     text COLLATE "C" NOT NULL CHECK (scope IN ('tag', 'group')),
    scope_key text COLLATE "C" NOT NULL,
    name_key  text COLLATE "C" NOT NULL,
    -- Golden
    message   bytea NOT NULL,
    PRIMARY KEY (site_key, scope, scope_key),
    FOREIGN KEY (site_key, name_key) REFERENCES configurations
);

CREATE TABLE plans (
    number   bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    site_key text COLLATE "C" NOT NULL,
    tag_key  text COLLATE "C" NOT NULL,
    time     timestamptz NOT NULL,
    state    text COLLATE "C" NOT NULL,
    -- While it is being applied: when its outcome counts as unknown.
    lapses   timestamptz,
    -- Plan, without its number
    message  bytea NOT NULL
);

CREATE INDEX plans_by_state ON plans (state, time, number);
CREATE INDEX plans_of_site ON plans (site_key, time, number);
CREATE INDEX plans_of_tag ON plans (site_key, tag_key, time, number);
