import asyncio
import hashlib

import pytest
from argon2 import PasswordHasher

from db_server.rig import PASSWORD, S, failure_of
from fieldloom.bus import Code
from fieldloom.bus.methods import AUTHENTICATE, CREATE_TOKEN, LIST_TOKENS, REVOKE_TOKEN, UPDATE_USER
from fieldloom.clock import now_us
from fieldloom.v1.users_pb2 import TOKEN_KIND_API, TOKEN_KIND_SESSION
from fieldloom_db_server._accounts import _passwords, _tokens
from fieldloom_db_server._accounts._throttle import wait_after
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture
def hashed(monkeypatch):
    """The password of each run of Argon2."""
    work = []

    class Hasher(PasswordHasher):
        def hash(self, password):
            work.append(password)
            return super().hash(password)

        def verify(self, stored, password):
            work.append(password)
            return super().verify(stored, password)

    monkeypatch.setattr(_passwords, "_HASHER", Hasher(time_cost=1, memory_cost=64))
    return work


async def refused(db, secret):
    return (await failure_of(db.ask(AUTHENTICATE, secret=secret))).code is Code.UNAUTHENTICATED


async def test_a_session_lasts_twelve_hours_and_only_its_hash_is_kept(db, name):
    await db.add_user(name)
    session = await db.sign_in(name)
    assert session.token.kind == TOKEN_KIND_SESSION
    assert session.token.expires_us - session.token.created_us == 12 * 3600 * S
    assert (await db.ask(AUTHENTICATE, secret=session.secret)).token == session.token
    [(row, digest)] = await db.sql(
        "SELECT tokens::text, secret_hash FROM tokens WHERE id = %s", session.token.id
    )
    assert session.secret not in row
    assert digest == hashlib.sha256(session.secret.encode()).digest()
    for wrong in ("", "\0", session.secret[:-1], session.token.id, digest.hex()):
        assert await refused(db, wrong)


async def test_an_expired_token_is_refused_unlisted_and_cleared_away(db, name):
    await db.add_user(name)
    lasting = await db.ask(CREATE_TOKEN, user=name)
    short = await db.ask(CREATE_TOKEN, user=name, expires_us=now_us() + 600 * S)
    await db.ask(AUTHENTICATE, secret=short.secret)
    await db.sql("UPDATE tokens SET expires = now() WHERE id = %s", short.token.id)
    await db.sql("INSERT INTO sign_in_attempts VALUES ('old', 9, now() - interval '1 hour')")
    assert await refused(db, short.secret)
    assert list((await db.ask(LIST_TOKENS, user=name)).tokens) == [lasting.token]

    async def cleared():
        return not await db.sql(
            "SELECT 1 FROM tokens WHERE id = %s UNION SELECT 1 FROM sign_in_attempts "
            "WHERE name_hash = 'old'",
            short.token.id,
        )

    async with db.serve():
        await eventually(cleared)
    await db.ask(AUTHENTICATE, secret=lasting.secret)


async def test_api_tokens_are_listed_in_pages_and_revoked_only_by_their_user(db, name):
    await db.add_user(name)
    await db.sign_in(name)
    made = [await db.ask(CREATE_TOKEN, user=name.upper(), label=f"é {n}") for n in range(3)]
    assert (made[0].token.kind, made[0].token.user) == (TOKEN_KIND_API, name)
    first = await db.ask(LIST_TOKENS, user=name, limit=2)
    second = await db.ask(LIST_TOKENS, user=name, limit=2, cursor=first.next_cursor)
    assert ([*first.tokens, *second.tokens], second.next_cursor) == ([m.token for m in made], "")

    for request in (
        db.ask(REVOKE_TOKEN, id=made[0].token.id, user="admin"),
        db.ask(REVOKE_TOKEN, id="no such id"),
        db.ask(CREATE_TOKEN, user="nobody"),
        db.ask(LIST_TOKENS, user="nobody"),
    ):
        assert (await failure_of(request)).code is Code.NOT_FOUND
    await db.ask(REVOKE_TOKEN, id=made[0].token.id, user=name)
    await db.ask(REVOKE_TOKEN, id=made[1].token.id)
    assert await refused(db, made[0].secret)
    assert await refused(db, made[1].secret)
    await db.ask(AUTHENTICATE, secret=made[2].secret)


async def test_a_user_has_only_so_many_tokens(db, name, monkeypatch):
    monkeypatch.setattr(_tokens, "MAX_API_TOKENS", 2)
    monkeypatch.setattr(_tokens, "MAX_SESSIONS", 2)
    await db.add_user(name)
    requests = [db.ask(CREATE_TOKEN, user=name) for _ in range(5)]
    outcomes = await asyncio.gather(*requests, return_exceptions=True)
    assert [o.code for o in outcomes if isinstance(o, Exception)] == [Code.CONFLICT] * 3
    oldest, second, _ = [await db.sign_in(name) for _ in range(3)]
    assert await refused(db, oldest.secret)
    await db.ask(AUTHENTICATE, secret=second.secret)


async def test_a_wrong_name_and_a_wrong_password_look_and_cost_the_same(db, name, hashed):
    await db.add_user(name)
    hashed.clear()
    errors = [await failure_of(db.sign_in(who, "a guess")) for who in (name, f"not {name}")]
    assert {(e.code, str(e)) for e in errors} == {
        (Code.UNAUTHENTICATED, "the name or the password is wrong")
    }
    assert hashed == ["a guess", "a guess"]


async def test_failures_are_throttled_across_replicas_and_not_for_long(db, name):
    await db.add_user(name)
    session = await db.sign_in(name)
    async with db.serve():
        for who in (f"not {name}", name):
            errors = await asyncio.gather(*[failure_of(db.sign_in(who, "typo")) for _ in range(12)])
            codes = [error.code for error in errors]
            assert (codes.count(Code.UNAUTHENTICATED), codes.count(Code.BUSY)) == (5, 7)
        for request in (
            db.sign_in(name.upper()),
            db.ask(UPDATE_USER, name=name, current_password=PASSWORD),
        ):
            error = await failure_of(request)
            assert (error.code, "try again in" in str(error)) == (Code.BUSY, True)
    await db.ask(AUTHENTICATE, secret=session.secret)

    assert wait_after(10**6) == 30
    await db.sql("UPDATE sign_in_attempts SET attempts = 99, latest = now() - interval '30 s'")
    await db.sign_in(name)
    assert (await failure_of(db.sign_in(name, "typo"))).code is Code.UNAUTHENTICATED
    await db.sign_in(name)


async def test_a_crowd_with_the_right_password_is_not_throttled(db, name):
    await db.add_user(name)
    sessions = await asyncio.gather(*[db.sign_in(name) for _ in range(15)])
    assert len({session.secret for session in sessions}) == 15
