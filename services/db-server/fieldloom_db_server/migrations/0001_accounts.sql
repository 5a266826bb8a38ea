-- A column named `key` or `*_key` holds a name as Fieldloom folds it for comparing. Folding in
-- SQL would depend on the server's locale.

CREATE TABLE users (
    id            integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    key           text COLLATE "C" NOT NULL UNIQUE,
    name          text NOT NULL,
    -- Argon2, in PHC form. A user without one cannot sign in by password.
    password_hash text,
    created       timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE grants (
    user_id  integer NOT NULL REFERENCES users ON DELETE CASCADE,
    -- '*' stands for every site.
    site_key text COLLATE "C" NOT NULL,
    site     text NOT NULL,
    role     text NOT NULL CHECK (role IN ('viewer', 'operator', 'engineer', 'admin')),
    PRIMARY KEY (user_id, site_key)
);

CREATE TABLE tokens (
    id          text COLLATE "C" PRIMARY KEY,
    user_id     integer NOT NULL REFERENCES users ON DELETE CASCADE,
    kind        text NOT NULL CHECK (kind IN ('api', 'session')),
    label       text NOT NULL,
    -- SHA-256. The secret is 256 random bits, so it needs no salt and no slow hash.
    secret_hash bytea NOT NULL UNIQUE,
    created     timestamptz NOT NULL DEFAULT now(),
    expires     timestamptz
);

CREATE INDEX tokens_of_user ON tokens (user_id, kind, created, id);

-- For known and unknown names alike.
CREATE TABLE sign_in_attempts (
    -- SHA-256 of the folded name: people type their password into the wrong field.
    name_hash bytea PRIMARY KEY,
    -- Attempts since the last one that succeeded.
    attempts  integer NOT NULL,
    latest    timestamptz NOT NULL
);
