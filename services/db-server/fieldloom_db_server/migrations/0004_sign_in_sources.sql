-- A source is an IPv4 address or an IPv6 network, or empty where the address is not known.

ALTER TABLE sign_in_attempts
    ADD COLUMN source text COLLATE "C" NOT NULL DEFAULT '',
    DROP CONSTRAINT sign_in_attempts_pkey,
    ADD PRIMARY KEY (name_hash, source);

-- The failures of a name from all the sources that its user has not signed in from.
CREATE TABLE sign_in_budgets (
    name_hash bytea PRIMARY KEY,
    -- Falls as time passes, which is worked out from `latest`.
    spent     double precision NOT NULL,
    latest    timestamptz NOT NULL
);

-- Where a user has given the right password from.
CREATE TABLE sign_in_sources (
    user_id integer NOT NULL REFERENCES users ON DELETE CASCADE,
    source  text COLLATE "C" NOT NULL,
    latest  timestamptz NOT NULL,
    PRIMARY KEY (user_id, source)
);
