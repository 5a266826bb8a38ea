"""Sessions and API tokens."""

import hashlib
import secrets
from datetime import datetime

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.v1 import users_pb2 as pb
from fieldloom_db_server._accounts import _rules as rules
from fieldloom_db_server._accounts._auditing import audit_account, token_words
from fieldloom_db_server._accounts._passwords import Passwords
from fieldloom_db_server._accounts._throttle import remember_source, source_of
from fieldloom_db_server._accounts._users import (
    USER_COLUMNS,
    find_user,
    has_hash,
    read_user,
    user_from,
)
from fieldloom_db_server._connections import LAST_TIME_US, Connection, database_now_us, one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import ACCOUNTS, Database

SESSION_US = 12 * 3600 * SECOND_US
MAX_SESSIONS = 200
MAX_API_TOKENS = 1000

_KINDS = {"api": pb.TOKEN_KIND_API, "session": pb.TOKEN_KIND_SESSION}
_TOKEN_COLUMNS = "tokens.id, users.name, kind, label, tokens.created, expires"
_VALID = "(expires IS NULL OR expires > now())"


class Tokens:
    def __init__(self, database: Database, passwords: Passwords) -> None:
        self._database = database
        self._passwords = passwords

    async def sign_in(self, request: pb.SignInRequest) -> pb.SignInResponse:
        key = rules.user_key(request.name)
        rules.check_password(request.password)
        wrong = BusError(Code.UNAUTHENTICATED, "the name or the password is wrong")
        source = source_of(request.computer)
        if (proven_hash := await self._passwords.check(key, request.password, source)) is None:
            raise wrong
        async with self._database.transaction(ACCOUNTS) as transaction:
            if not await has_hash(transaction, key, proven_hash):
                raise wrong
            user_id = await find_user(transaction, request.name)
            expires_us = await database_now_us(transaction) + SESSION_US
            token, secret = await _issue(transaction, user_id, "session", "", expires_us)
            await _end_oldest_sessions(transaction, user_id)
            await remember_source(transaction, user_id, source)
            user = await read_user(transaction, user_id)
        return pb.SignInResponse(user=user, token=token, secret=secret)

    async def authenticate(self, request: pb.AuthenticateRequest) -> pb.AuthenticateResponse:
        async with self._database.connection(ACCOUNTS) as connection:
            cursor = await connection.execute(
                f"""
                SELECT {USER_COLUMNS}, {_TOKEN_COLUMNS}
                FROM tokens JOIN users ON users.id = user_id
                WHERE secret_hash = %s AND {_VALID}
                """,
                [_hash(request.secret)],
            )
            row = await cursor.fetchone()
        if row is None:
            raise BusError(Code.UNAUTHENTICATED, "the token is unknown, expired or revoked")
        return pb.AuthenticateResponse(user=user_from(*row[:2]), token=_token_from(*row[2:]))

    async def create(self, request: pb.CreateTokenRequest) -> pb.CreateTokenResponse:
        label = rules.check_line(request.label, "label")
        expires_us = request.expires_us
        async with self._database.transaction(ACCOUNTS) as transaction:
            if expires_us and not await database_now_us(transaction) < expires_us <= LAST_TIME_US:
                raise BusError(Code.INVALID, "the expiry must be between now and the year 9999")
            user_id = await find_user(transaction, request.user)
            count = f"SELECT count(*) FROM tokens WHERE user_id = %s AND kind = 'api' AND {_VALID}"
            if await one_value(transaction, count, [user_id]) >= MAX_API_TOKENS:
                raise BusError(
                    Code.CONFLICT, f"a user has at most {MAX_API_TOKENS} API tokens; revoke one"
                )
            token, secret = await _issue(transaction, user_id, "api", label, expires_us)
            changes = [f"created {token_words(token)}"]
            await audit_account(transaction, request.by, "create_token", token.user, changes)
        return pb.CreateTokenResponse(token=token, secret=secret)

    async def page(self, request: pb.ListTokensRequest) -> pb.ListTokensResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        created, token_id = "0", ""
        if request.cursor:
            created, token_id = decode_cursor(
                "tokens", request.cursor, r"(\d{1,17}) (\w+)"
            ).groups()
        async with self._database.connection(ACCOUNTS) as connection:
            cursor = await connection.execute(
                f"""
                SELECT {_TOKEN_COLUMNS} FROM tokens JOIN users ON users.id = user_id
                WHERE user_id = %s AND kind = 'api' AND {_VALID}
                  AND (tokens.created, tokens.id) >= (%s, %s)
                ORDER BY tokens.created, tokens.id LIMIT %s
                """,
                [
                    await find_user(connection, request.user),
                    from_us(int(created)),
                    token_id,
                    limit + 1,
                ],
            )
            rows = await cursor.fetchall()
        response = pb.ListTokensResponse()
        size = 0
        for row in rows:
            token = _token_from(*row)
            size += token.ByteSize()
            if len(response.tokens) == limit or size > MAX_REPLY_BYTES:
                response.next_cursor = encode_cursor("tokens", f"{token.created_us} {token.id}")
                break
            response.tokens.append(token)
        return response

    async def revoke(self, request: pb.RevokeTokenRequest) -> pb.RevokeTokenResponse:
        token_id = rules.check_line(request.id, "token's id")
        owner = rules.user_key(request.user) if request.user else None
        async with self._database.transaction(ACCOUNTS) as transaction:
            cursor = await transaction.execute(
                f"""
                DELETE FROM tokens USING users
                WHERE tokens.id = %s AND users.id = user_id AND key = coalesce(%s, key)
                RETURNING {_TOKEN_COLUMNS}
                """,
                [token_id, owner],
            )
            if (row := await cursor.fetchone()) is None:
                raise BusError(Code.NOT_FOUND, "there is no such token")
            if (token := _token_from(*row)).kind == pb.TOKEN_KIND_API:
                changes = [f"revoked {token_words(token)}"]
                await audit_account(transaction, request.by, "revoke_token", token.user, changes)
        return pb.RevokeTokenResponse()


async def delete_expired_tokens(connection: Connection) -> None:
    await connection.execute("DELETE FROM tokens WHERE expires <= now()")


async def _issue(
    transaction: Connection, user_id: int, kind: str, label: str, expires_us: int
) -> tuple[pb.Token, str]:
    # The prefix lets a scanner for leaked secrets know one, and keeps it from starting with "-".
    secret = f"fl_{secrets.token_urlsafe(32)}"
    expires = from_us(expires_us) if expires_us else None
    cursor = await transaction.execute(
        f"""
        WITH issued AS (
            INSERT INTO tokens (id, user_id, kind, label, secret_hash, expires)
            VALUES (%s, %s, %s, %s, %s, %s) RETURNING *
        )
        SELECT {_TOKEN_COLUMNS} FROM issued AS tokens JOIN users ON users.id = user_id
        """,
        [secrets.token_hex(12), user_id, kind, label, _hash(secret), expires],
    )
    [row] = await cursor.fetchall()
    return _token_from(*row), secret


async def _end_oldest_sessions(transaction: Connection, user_id: int) -> None:
    await transaction.execute(
        """
        DELETE FROM tokens WHERE id IN (
            SELECT id FROM tokens WHERE user_id = %s AND kind = 'session'
            ORDER BY created DESC OFFSET %s
        )
        """,
        [user_id, MAX_SESSIONS],
    )


def _token_from(
    token_id: str, user: str, kind: str, label: str, created: datetime, expires: datetime | None
) -> pb.Token:
    return pb.Token(
        id=token_id,
        user=user,
        kind=_KINDS[kind],
        label=label,
        created_us=to_us(created),
        expires_us=to_us(expires) if expires else 0,
    )


def _hash(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()
