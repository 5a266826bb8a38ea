"""Settings, migrations and the first admin."""

import stat

import pytest
from psycopg.conninfo import make_conninfo

from db_server.rig import PASSWORD, batch, failure_of, poll
from fieldloom.bus import Code
from fieldloom.errors import FieldloomError
from fieldloom.runtime import load_settings
from fieldloom_db_server import SERVICE, _schema
from fieldloom_db_server._accounts._first_admin import read_or_make_password
from support.waiting import eventually

URL = "postgresql://fieldloom:s3cret@127.0.0.1:5432/plant"
TABLES = "SELECT tablename FROM pg_tables WHERE schemaname = 'fieldloom' ORDER BY 1"


def settings_from(monkeypatch, **variables):
    for name, value in variables.items():
        monkeypatch.setenv(f"FIELDLOOM_{name}", value)
    return load_settings(SERVICE.settings)


async def problem(runtime, name, words):
    await eventually(lambda: words in runtime.unready().get(name, ""), what=words)


def test_the_address_is_required_and_secret(monkeypatch):
    with pytest.raises(FieldloomError, match="FIELDLOOM_DATABASE_URL must be set"):
        settings_from(monkeypatch)
    assert "s3cret" not in repr(settings_from(monkeypatch, DATABASE_URL=URL))


@pytest.mark.parametrize(
    "url",
    [
        "mysql://u:s3cret@127.0.0.1/db",
        "postgresql://u:a@s3cret@127.0.0.1/db",
        "postgresql://u:s3cret/a@127.0.0.1/db",
        "postgresql://u:s3cret%zz@127.0.0.1/db",
    ],
)
def test_a_wrong_address_is_refused_without_being_quoted(monkeypatch, url):
    with pytest.raises(FieldloomError, match="FIELDLOOM_DATABASE_URL: expected") as caught:
        settings_from(monkeypatch, DATABASE_URL=url)
    assert "s3cret" not in str(caught.value)


def test_retention(monkeypatch):
    assert settings_from(monkeypatch, DATABASE_URL=URL).retention == 30 * 86400
    assert settings_from(monkeypatch, RETENTION="48h").retention == 2 * 86400
    assert settings_from(monkeypatch, RETENTION="Forever").retention is None
    assert settings_from(monkeypatch).event_retention is None
    assert settings_from(monkeypatch, EVENT_RETENTION="730d").event_retention == 730 * 86400
    for wrong in ("30", "0d", "12m", "999999999d", "never"):
        with pytest.raises(FieldloomError, match=r"FIELDLOOM_RETENTION: .* or forever"):
            settings_from(monkeypatch, RETENTION=wrong)


def test_migrations_are_numbered_without_a_gap():
    versions = [migration.version for migration in _schema.MIGRATIONS]
    assert versions == list(range(1, len(versions) + 1))


async def test_an_upgrade_is_applied_whole_or_not_at_all(rig, monkeypatch):
    async with rig.serve():
        await rig.record("north", poll(0, 1.0))
    released = _schema.MIGRATIONS
    tables = await rig.sql(TABLES)
    good = _schema.Migration(len(released) + 1, "good", "CREATE TABLE added ()")
    broken = _schema.Migration(len(released) + 2, "broken", "SELECT 1 / 0")

    monkeypatch.setattr(_schema, "MIGRATIONS", [*released, good, broken])
    async with rig.serve(wait=False) as runtime:
        await problem(runtime, "database", "division by zero")
    assert await rig.sql(TABLES) == tables

    monkeypatch.setattr(_schema, "MIGRATIONS", [*released, good])
    async with rig.serve():
        assert len(await rig.items("north/FT-1/flow", end=1)) == 1
    assert await rig.sql(TABLES) == [("added",), *tables]


async def test_the_first_released_schema_is_upgraded_with_its_rows(rig, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_schema, "MIGRATIONS", _schema.MIGRATIONS[:2])
        async with rig.connect() as connection:
            await _schema.migrate(connection)
    await rig.sql("INSERT INTO sign_in_attempts VALUES ('name', 3, now())")
    await rig.sql(
        "INSERT INTO set_aside_batches (cause, detail, subject, data, digest) "
        "VALUES ('malformed', '', '', '', '')"
    )
    async with rig.serve():
        await rig.sign_in()
    assert await rig.sql("SELECT attempts, source FROM sign_in_attempts") == [(3, "")]
    assert await rig.sql("SELECT stream FROM set_aside_batches") == [("samples",)]


async def test_a_database_from_a_newer_release_is_refused_and_left_untouched(rig):
    async with rig.serve() as runtime:
        await rig.sql("INSERT INTO migrations VALUES (9999, 'from the future')")
        await problem(runtime, "database", "newer release")
    await rig.sql("DELETE FROM users")
    tables = await rig.sql(TABLES)
    await rig.publish("north", batch("north", poll(0, 1.0)))
    async with rig.serve(wait=False) as runtime:
        await problem(runtime, "database", "newer release")
        await runtime.bus.wait_connected()
        assert (await failure_of(rig.sign_in())).code is Code.UNAVAILABLE
    assert await rig.sql(TABLES) == tables
    assert await rig.sql("SELECT id FROM users UNION SELECT id FROM points") == []


async def test_a_database_that_cannot_hold_every_name_is_refused(rig):
    [(name,)] = await rig.sql("SELECT current_database() || '_latin'")
    await rig.sql(f"CREATE DATABASE {name} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    try:
        url = make_conninfo(rig.url, dbname=name)
        async with rig.serve(wait=False, database_url=url) as runtime:
            await problem(runtime, "database", "encoding is LATIN1")
    finally:
        await rig.sql(f"DROP DATABASE {name} WITH (FORCE)")


async def test_owning_the_database_is_all_the_right_that_is_needed(rig):
    [(name,)] = await rig.sql("SELECT current_database()")
    await rig.sql(f"CREATE ROLE {name} LOGIN PASSWORD '{name}'")
    await rig.sql(f"ALTER DATABASE {name} OWNER TO {name}")
    try:
        async with rig.serve(database_url=make_conninfo(rig.url, user=name, password=name)):
            await rig.record("north", poll(0, 1.0))
            await rig.settle()
            await rig.record("north", poll(0, 1.0), poll(1, 2.0))
            assert len(await rig.items("north/FT-1/flow", end=1)) == 2
    finally:
        await rig.sql(f"REASSIGN OWNED BY {name} TO CURRENT_USER")
        await rig.sql("DROP SCHEMA IF EXISTS fieldloom CASCADE")
        await rig.sql(f"DROP OWNED BY {name}")
        await rig.sql(f"DROP ROLE {name}")


async def test_the_first_password_is_generated_private_and_used_only_once(rig, tmp_path):
    file = tmp_path / "new folder" / "password"
    async with rig.serve(admin_password_file=file):
        password = file.read_text().strip()
        [grant] = (await rig.sign_in(password=password)).user.grants
    assert (grant.site, grant.role) == ("*", 4)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert [path.name for path in file.parent.iterdir()] == ["password"]
    assert password != read_or_make_password(tmp_path / "another")

    file.unlink()
    async with rig.serve(admin_password_file=file):
        await rig.sign_in(password=password)
    assert not file.exists()


async def test_without_a_usable_password_there_is_no_admin_and_no_readiness(rig):
    async with rig.serve(wait=False, admin_password_file=None) as runtime:
        await problem(runtime, "admin", "FIELDLOOM_ADMIN_PASSWORD_FILE must be set")
    rig.password_file.write_text("\n")
    async with rig.serve(wait=False) as runtime:
        await problem(runtime, "admin", "shorter than 8")
        assert await rig.sql("SELECT * FROM users") == []
        rig.password_file.write_text(PASSWORD)
        await eventually(lambda: not runtime.unready())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_as_people_save_it(tmp_path, encoding):
    (tmp_path / "password").write_bytes("grüne Wiese\r\n".encode(encoding))
    assert read_or_make_password(tmp_path / "password") == "grüne Wiese"


def test_an_unusable_password_file_names_the_cause(tmp_path):
    with pytest.raises(FieldloomError, match="Is a directory"):
        read_or_make_password(tmp_path)
    (tmp_path / "password").write_bytes("grüne Wiese".encode("cp1252"))
    with pytest.raises(FieldloomError, match="not text in UTF-8"):
        read_or_make_password(tmp_path / "password")
