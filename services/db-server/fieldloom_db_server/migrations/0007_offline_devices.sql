-- Devices that no RTU has. Their settings are in the transaction log, as any device's are.
CREATE TABLE offline_devices (
    site_key       text COLLATE "C" NOT NULL,
    tag_key        text COLLATE "C" NOT NULL,
    site           text NOT NULL,
    tag            text NOT NULL,
    physical_tag   text,
    model          text NOT NULL,
    description_id text COLLATE "C" NOT NULL,
    added          timestamptz NOT NULL DEFAULT now(),
    -- Device
    message        bytea NOT NULL,
    PRIMARY KEY (site_key, tag_key)
);
