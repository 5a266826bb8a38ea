CREATE TABLE installation (
    -- The `origin` of the transactions that are first recorded here.
    id        uuid NOT NULL DEFAULT gen_random_uuid(),
    -- The transactions up to this number have been published as events.
    announced bigint NOT NULL DEFAULT 0,
    only_row  boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);

INSERT INTO installation DEFAULT VALUES;

-- The last row of each chained log. Without it, nothing would show that the last rows are gone.
CREATE TABLE chain_heads (
    log    text PRIMARY KEY,
    number bigint NOT NULL,
    hash   bytea NOT NULL
);

INSERT INTO chain_heads
SELECT log, 0, decode(repeat('00', 32), 'hex') FROM unnest(ARRAY['transactions', 'audit']) AS log;

CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON chain_heads
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
ALTER TABLE chain_heads ENABLE ALWAYS TRIGGER append_only;

-- Chain the audit records that are there already, as _chain.py does for new ones.
ALTER TABLE audit ADD COLUMN previous bytea, ADD COLUMN hash bytea, DISABLE TRIGGER append_only;

DO $$
DECLARE
    line audit;
    head chain_heads;
BEGIN
    SELECT * INTO head FROM chain_heads WHERE log = 'audit';
    FOR line IN SELECT * FROM audit ORDER BY number LOOP
        UPDATE audit SET previous = head.hash, hash = sha256(
            head.hash || (
                SELECT string_agg(int4send(length(bytes)) || bytes, '' ORDER BY place)
                FROM unnest(ARRAY[
                    line.number::text,
                    round(extract(epoch FROM line.recorded) * 1000000)::text,
                    round(extract(epoch FROM line.time) * 1000000)::text,
                    line.id, line.site_key, line.target_key, line.user_name, line.computer,
                    line.site, line.target, line.action, line.detail, line.outcome, line.command_id
                ]) WITH ORDINALITY AS fields (field, place), convert_to(field, 'UTF8') AS bytes
            ) || int4send(length(line.message)) || line.message
        )
        WHERE number = line.number RETURNING number, hash INTO head.number, head.hash;
    END LOOP;
    UPDATE chain_heads SET (number, hash) = (head.number, head.hash) WHERE log = 'audit';
END
$$;

ALTER TABLE audit
    ALTER previous SET NOT NULL, ALTER hash SET NOT NULL, ENABLE ALWAYS TRIGGER append_only;

CREATE TABLE transactions (
    -- 1, 2, 3 and so on in the order of commits.
    number        bigint PRIMARY KEY,
    -- By the database's clock. `time` is by the clock of the device's RTU.
    recorded      timestamptz NOT NULL,
    time          timestamptz NOT NULL,
    -- Breaks ties in time, and so alike on every installation.
    id            uuid NOT NULL UNIQUE,
    origin        uuid NOT NULL,
    withdraws     uuid,
    inferred      boolean NOT NULL,
    merged        boolean NOT NULL,
    source        text NOT NULL,
    site_key      text COLLATE "C" NOT NULL,
    tag_key       text COLLATE "C" NOT NULL,
    parameter_key text COLLATE "C" NOT NULL,
    user_key      text COLLATE "C" NOT NULL,
    site          text NOT NULL,
    tag           text NOT NULL,
    parameter     text NOT NULL,
    -- Values are JSON kept as text, which holds every integer, float and character exactly.
    old           text NOT NULL,
    old_unit      text NOT NULL,
    new           text NOT NULL,
    unit          text NOT NULL,
    user_name     text NOT NULL,
    computer      text NOT NULL,
    reason        text NOT NULL,
    write_id      text NOT NULL,
    previous      bytea NOT NULL,
    hash          bytea NOT NULL
);

CREATE INDEX transactions_of_point ON transactions (site_key, tag_key, parameter_key, time, id);
CREATE INDEX transactions_by_time ON transactions (time);
CREATE INDEX transactions_of_site ON transactions (site_key, time);
CREATE INDEX transactions_of_tag ON transactions (tag_key, time);
CREATE INDEX transactions_of_user ON transactions (user_key, time) WHERE user_key <> '';
CREATE INDEX withdrawals ON transactions (withdraws) WHERE withdraws IS NOT NULL;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON transactions
FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();
ALTER TABLE transactions ENABLE ALWAYS TRIGGER append_only;

CREATE VIEW standing_transactions AS
SELECT * FROM transactions
WHERE source <> 'withdrawal' AND NOT EXISTS (
    SELECT FROM transactions AS later WHERE later.withdraws = transactions.id
);

CREATE TABLE writes (
    id       text COLLATE "C" PRIMARY KEY,
    site_key text COLLATE "C" NOT NULL,
    tag_key  text COLLATE "C" NOT NULL,
    begun    timestamptz NOT NULL,
    deadline timestamptz NOT NULL,
    -- 'overdue' is closed as unknown, and may still be finished.
    state    text NOT NULL CHECK (state IN ('open', 'overdue', 'finished')),
    -- By the RTU's clock: from here to its transactions, the device was being changed.
    changing timestamptz,
    -- BeginWriteRequest
    message  bytea NOT NULL
);

CREATE UNIQUE INDEX open_writes ON writes (site_key, tag_key) WHERE state = 'open';

-- A value that a write asked for, and that the device may or may not have taken.
CREATE TABLE doubts (
    write_id      text COLLATE "C" NOT NULL REFERENCES writes,
    site_key      text COLLATE "C" NOT NULL,
    tag_key       text COLLATE "C" NOT NULL,
    parameter_key text COLLATE "C" NOT NULL,
    -- A reading after `opens` and up to `closes` can be the write's doing.
    opens         timestamptz NOT NULL,
    closes        timestamptz NOT NULL,
    -- A change up to this time came before the write.
    began         timestamptz NOT NULL,
    PRIMARY KEY (write_id, parameter_key)
);

CREATE INDEX doubts_of_point ON doubts (site_key, tag_key, parameter_key, closes);

-- Readings of settings that wait to be compared with the log. Nothing but `number` is unique, so
-- ingest never waits here.
CREATE TABLE observations (
    number        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    time          timestamptz NOT NULL,
    site_key      text COLLATE "C" NOT NULL,
    tag_key       text COLLATE "C" NOT NULL,
    parameter_key text COLLATE "C" NOT NULL,
    site          text NOT NULL,
    tag           text NOT NULL,
    parameter     text NOT NULL,
    value         text NOT NULL,
    unit          text NOT NULL,
    float32       boolean NOT NULL,
    current       boolean NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000);

CREATE INDEX observations_of_point ON observations (site_key, tag_key, parameter_key, time);

-- The first poll of this setting after `due` is an observation, even if the RTU sees no change.
CREATE TABLE rechecks (
    number        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    due           timestamptz NOT NULL,
    expires       timestamptz NOT NULL,
    site_key      text COLLATE "C" NOT NULL,
    tag_key       text COLLATE "C" NOT NULL,
    parameter_key text COLLATE "C" NOT NULL
);

CREATE INDEX rechecks_of_device ON rechecks (site_key, tag_key);
CREATE INDEX rechecks_by_expiry ON rechecks (expires);

-- The parts of files on their way to a merge.
CREATE TABLE upload_parts (
    user_key text COLLATE "C" NOT NULL,
    upload   text COLLATE "C" NOT NULL,
    part     integer NOT NULL,
    received timestamptz NOT NULL DEFAULT now(),
    data     bytea NOT NULL,
    PRIMARY KEY (user_key, upload, part)
);

CREATE TABLE descriptions (
    id     text COLLATE "C" PRIMARY KEY,
    saved  timestamptz NOT NULL DEFAULT now(),
    packed bytea NOT NULL
);
