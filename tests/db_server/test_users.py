import asyncio

import pytest

from db_server.rig import PASSWORD, failure_of
from fieldloom.bus import BusError, Code
from fieldloom.bus.methods import (
    AUTHENTICATE,
    CREATE_TOKEN,
    CREATE_USER,
    DELETE_USER,
    LIST_TOKENS,
    LIST_USERS,
    REVOKE_TOKEN,
    SIGN_IN,
    UPDATE_USER,
)
from fieldloom.v1.users_pb2 import ROLE_ADMIN, ROLE_OPERATOR, ROLE_VIEWER, Grant, User

pytestmark = pytest.mark.asyncio(loop_scope="module")

EVERYWHERE = Grant(site="*", role=ROLE_ADMIN)
NORTH = Grant(site="North", role=ROLE_OPERATOR)


async def test_names_ignore_letter_case_and_passwords_the_form_of_an_accent(db):
    user = await db.add_user("Jürgen O'Neil; --", NORTH, password="caf\u00e9 au lait")
    assert user == User(name="Jürgen O'Neil; --", grants=[NORTH])
    assert (await db.sign_in("JÜRGEN o'neil; --", "cafe\u0301 au lait")).user == user
    assert (await failure_of(db.add_user("jürgen o'neil; --"))).code is Code.CONFLICT
    [(stored,)] = await db.sql("SELECT password_hash FROM users WHERE name = %s", user.name)
    assert stored.startswith("$argon2id$")


async def test_a_token_acts_with_the_grants_of_the_moment_and_ends_with_its_user(db, name):
    await db.add_user(name, NORTH)
    secret = (await db.ask(CREATE_TOKEN, user=name)).secret
    assert list((await db.ask(UPDATE_USER, name=name, grants=[EVERYWHERE])).user.grants) == [NORTH]
    south = Grant(site="south", role=ROLE_VIEWER)
    await db.ask(UPDATE_USER, name=name, set_grants=True, grants=[south])
    assert list((await db.ask(AUTHENTICATE, secret=secret)).user.grants) == [south]

    await db.ask(DELETE_USER, name=name.upper())
    assert (await failure_of(db.ask(DELETE_USER, name=name))).code is Code.NOT_FOUND
    await db.add_user(name, NORTH)
    assert (await failure_of(db.ask(AUTHENTICATE, secret=secret))).code is Code.UNAUTHENTICATED


async def test_a_new_password_needs_the_old_one_and_ends_the_other_sessions(db, name):
    await db.add_user(name)
    here, elsewhere = await db.sign_in(name), await db.sign_in(name)
    api = await db.ask(CREATE_TOKEN, user=name)
    change = {"name": name, "password": "battery staple", "keep_token_id": here.token.id}
    error = await failure_of(db.ask(UPDATE_USER, current_password="", **change))
    assert error.code is Code.FORBIDDEN
    await db.ask(AUTHENTICATE, secret=elsewhere.secret)

    await db.ask(UPDATE_USER, current_password=PASSWORD, **change)
    for kept in (here, api):
        await db.ask(AUTHENTICATE, secret=kept.secret)
    for request in (db.ask(AUTHENTICATE, secret=elsewhere.secret), db.sign_in(name)):
        assert (await failure_of(request)).code is Code.UNAUTHENTICATED
    await db.sign_in(name, "battery staple")


async def test_the_last_admin_stays_even_when_two_are_removed_at_once(db, name):
    await db.add_user(name, Grant(site="north", role=ROLE_ADMIN))
    for request in (
        db.ask(DELETE_USER, name="admin"),
        db.ask(UPDATE_USER, name="admin", set_grants=True, grants=[NORTH]),
    ):
        assert (await failure_of(request)).code is Code.CONFLICT

    for _ in range(10):
        for admin in ("admin", name):
            await db.ask(UPDATE_USER, name=admin, set_grants=True, grants=[EVERYWHERE])
        outcomes = await asyncio.gather(
            *[db.ask(UPDATE_USER, name=admin, set_grants=True) for admin in ("admin", name)],
            return_exceptions=True,
        )
        assert [o.code for o in outcomes if isinstance(o, BusError)] == [Code.CONFLICT]
    await db.ask(UPDATE_USER, name="admin", set_grants=True, grants=[EVERYWHERE])
    await db.ask(DELETE_USER, name=name)


async def test_users_are_listed_in_pages(db):
    await db.sql("INSERT INTO users (key, name) VALUES ('ä b', 'Ä b'), ('ä c', 'Ä c'), ('z', 'Z')")
    names, cursor = [], ""
    while True:
        page = await db.ask(LIST_USERS, limit=1, cursor=cursor)
        names += [user.name for user in page.users]
        if not (cursor := page.next_cursor):
            break
    assert names == [name for (name,) in await db.sql("SELECT name FROM users ORDER BY key")]
    assert names == [user.name for user in (await db.ask(LIST_USERS)).users]


async def test_odd_input_is_refused_with_its_cause(db):
    def create(name="new", grants=(), password=PASSWORD):
        return CREATE_USER, {"user": User(name=name, grants=grants), "password": password}

    many = [Grant(site=f"s{n}", role=ROLE_VIEWER) for n in range(501)]
    for (method, fields), cause in [
        (create(name=""), "empty"),
        (create(name="a\0b"), "control character"),
        (create(name="ad\u200bmin"), "invisible"),
        (create(name="a/b"), "'/'"),
        (create(name="x" * 129), "128"),
        (create(password="short"), "shorter than 8"),
        (create(password="x" * 257), "longer than 256"),
        (create(password="long\0enough"), "control character"),
        (create(grants=[Grant(site="north")]), "role"),
        (create(grants=[Grant(site="north", role=77)]), "role"),
        (create(grants=[Grant(site="n\0", role=ROLE_VIEWER)]), "control character"),
        (create(grants=[NORTH, Grant(site="NORTH", role=ROLE_VIEWER)]), "twice"),
        (create(grants=many), "500"),
        ((SIGN_IN, {"name": "admin\0", "password": PASSWORD}), "control character"),
        ((SIGN_IN, {"name": "admin", "password": "x" * 100_000}), "longer than 256"),
        ((UPDATE_USER, {"name": "admin", "password": ""}), "shorter than 8"),
        ((UPDATE_USER, {"name": "admin", "keep_token_id": "\0"}), "control character"),
        ((DELETE_USER, {"name": "\0"}), "control character"),
        ((CREATE_TOKEN, {"user": "admin", "label": "\0"}), "control character"),
        ((CREATE_TOKEN, {"user": "admin", "label": "x" * 201}), "200"),
        ((CREATE_TOKEN, {"user": "admin", "expires_us": 1}), "expiry"),
        ((CREATE_TOKEN, {"user": "admin", "expires_us": 2**63 - 1}), "expiry"),
        ((REVOKE_TOKEN, {"id": "\0"}), "control character"),
        ((REVOKE_TOKEN, {"id": "1", "user": "\0"}), "control character"),
        ((LIST_TOKENS, {"user": "admin", "cursor": "dXNlcnMgYQ"}), "cursor"),
        ((LIST_USERS, {"cursor": "dXNlcnMgAA"}), "cursor"),
        ((LIST_USERS, {"limit": 1001}), "1000"),
    ]:
        error = await failure_of(db.ask(method, **fields))
        assert (error.code, cause in str(error)) == (Code.INVALID, True), (method.name, error)
