"""Users and their grants."""

from collections.abc import Sequence

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.names import fold
from fieldloom.v1 import users_pb2 as pb
from fieldloom_db_server._accounts import _rules as rules
from fieldloom_db_server._accounts._auditing import audit_account, role_changes
from fieldloom_db_server._accounts._passwords import Passwords
from fieldloom_db_server._accounts._throttle import forget_attempts
from fieldloom_db_server._connections import Connection, Lock, one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import ACCOUNTS, Database

USER_COLUMNS = """
    users.name,
    ARRAY(SELECT ARRAY[site, role] FROM grants WHERE user_id = users.id ORDER BY site_key)
"""

_ROLES = {word: role for role, word in rules.ROLE_WORDS.items()}


def user_from(name: str, grants: Sequence[Sequence[str]]) -> pb.User:
    """The message for a row of `USER_COLUMNS`."""
    return pb.User(name=name, grants=[pb.Grant(site=s, role=_ROLES[role]) for s, role in grants])


async def find_user(connection: Connection, name: str) -> int:
    """The user's id. Inside a transaction, other changes to the user wait until it ends."""
    query = "SELECT id FROM users WHERE key = %s FOR NO KEY UPDATE"
    user_id: int | None = await one_value(connection, query, [rules.user_key(name)])
    if user_id is None:
        raise BusError(Code.NOT_FOUND, f"there is no user {name!r}")
    return user_id


async def read_user(connection: Connection, user_id: int) -> pb.User:
    cursor = await connection.execute(f"SELECT {USER_COLUMNS} FROM users WHERE id = %s", [user_id])
    [row] = await cursor.fetchall()
    return user_from(*row)


async def insert_user(
    transaction: Connection, user: pb.User, password_hash: str, by: pb.Requester
) -> int:
    user_id: int | None = await one_value(
        transaction,
        """
        INSERT INTO users (key, name, password_hash) VALUES (%s, %s, %s)
        ON CONFLICT (key) DO NOTHING RETURNING id
        """,
        [fold(user.name), user.name, password_hash],
    )
    if user_id is None:
        raise BusError(Code.CONFLICT, f"there is already a user {user.name!r}")
    await _set_grants(transaction, user_id, user.grants)
    await forget_attempts(transaction, fold(user.name))
    changes = [f"created the user {user.name}", *role_changes([], user.grants)]
    await audit_account(transaction, by, "create_user", user.name, changes)
    return user_id


class Users:
    """Changes take one lock, so two admins cannot each remove the other."""

    def __init__(self, database: Database, passwords: Passwords) -> None:
        self._database = database
        self._passwords = passwords

    async def create(self, request: pb.CreateUserRequest) -> pb.CreateUserResponse:
        rules.user_key(request.user.name)
        rules.check_grants(request.user.grants)
        rules.check_new_password(request.password)
        password_hash = await self._passwords.hash(request.password)
        async with self._database.transaction(ACCOUNTS) as transaction:
            await Lock.ACCOUNTS.take(transaction)
            user_id = await insert_user(transaction, request.user, password_hash, request.by)
            return pb.CreateUserResponse(user=await read_user(transaction, user_id))

    async def update(self, request: pb.UpdateUserRequest) -> pb.UpdateUserResponse:
        key = rules.user_key(request.name)
        rules.check_line(request.keep_token_id, "token's id")
        if request.set_grants:
            rules.check_grants(request.grants)
        if request.HasField("password"):
            rules.check_new_password(request.password)

        wrong = BusError(Code.FORBIDDEN, "the current password is wrong")
        proven_hash = new_hash = None
        if request.HasField("current_password"):
            rules.check_password(request.current_password)
            if (proven_hash := await self._passwords.check(key, request.current_password)) is None:
                raise wrong
        if request.HasField("password"):
            new_hash = await self._passwords.hash(request.password)

        async with self._database.transaction(ACCOUNTS) as transaction:
            await Lock.ACCOUNTS.take(transaction)
            user_id = await find_user(transaction, request.name)
            if proven_hash is not None and not await has_hash(transaction, key, proven_hash):
                raise wrong
            before = await read_user(transaction, user_id)
            if request.set_grants:
                await _set_grants(transaction, user_id, request.grants)
                await _check_an_admin_is_left(transaction)
            if new_hash is not None:
                await _set_password(transaction, user_id, new_hash, request.keep_token_id)
                await forget_attempts(transaction, key)
            user = await read_user(transaction, user_id)
            changes = role_changes(before.grants, user.grants)
            await audit_account(transaction, request.by, "change_roles", user.name, changes)
            if new_hash is not None:
                changes = [f"set a new password for {user.name}"]
                await audit_account(transaction, request.by, "change_password", user.name, changes)
            return pb.UpdateUserResponse(user=user)

    async def delete(self, request: pb.DeleteUserRequest) -> pb.DeleteUserResponse:
        async with self._database.transaction(ACCOUNTS) as transaction:
            await Lock.ACCOUNTS.take(transaction)
            user_id = await find_user(transaction, request.name)
            user = await read_user(transaction, user_id)
            await transaction.execute("DELETE FROM users WHERE id = %s", [user_id])
            await _check_an_admin_is_left(transaction)
            changes = [f"deleted the user {user.name}", *role_changes(user.grants, [])]
            await audit_account(transaction, request.by, "delete_user", user.name, changes)
        return pb.DeleteUserResponse()

    async def page(self, request: pb.ListUsersRequest) -> pb.ListUsersResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        start = decode_cursor("users", request.cursor, r"([^\0]+)")[1] if request.cursor else ""
        async with self._database.connection(ACCOUNTS) as connection:
            cursor = await connection.execute(
                f"SELECT key, {USER_COLUMNS} FROM users WHERE key >= %s ORDER BY key LIMIT %s",
                [start, limit + 1],
            )
            rows = await cursor.fetchall()
        response = pb.ListUsersResponse()
        size = 0
        for key, name, grants in rows:
            user = user_from(name, grants)
            size += user.ByteSize()
            if len(response.users) == limit or size > MAX_REPLY_BYTES:
                response.next_cursor = encode_cursor("users", key)
                break
            response.users.append(user)
        return response


async def has_hash(transaction: Connection, key: str, password_hash: str) -> bool:
    """Whether this is still the user's password. If so, it stays until the transaction ends."""
    query = "SELECT true FROM users WHERE key = %s AND password_hash = %s FOR NO KEY UPDATE"
    return bool(await one_value(transaction, query, [key, password_hash]))


async def _set_password(
    transaction: Connection, user_id: int, password_hash: str, keep_token_id: str
) -> None:
    await transaction.execute(
        "UPDATE users SET password_hash = %s WHERE id = %s", [password_hash, user_id]
    )
    await transaction.execute(
        "DELETE FROM tokens WHERE user_id = %s AND kind = 'session' AND id <> %s",
        [user_id, keep_token_id],
    )


async def _set_grants(transaction: Connection, user_id: int, grants: Sequence[pb.Grant]) -> None:
    await transaction.execute("DELETE FROM grants WHERE user_id = %s", [user_id])
    await transaction.execute(
        """
        INSERT INTO grants (user_id, site_key, site, role)
        SELECT %s, * FROM unnest(%s::text[], %s::text[], %s::text[])
        """,
        [
            user_id,
            [fold(grant.site) for grant in grants],
            [grant.site for grant in grants],
            [rules.ROLE_WORDS[grant.role] for grant in grants],
        ],
    )


async def _check_an_admin_is_left(transaction: Connection) -> None:
    query = "SELECT EXISTS (SELECT FROM grants WHERE site_key = %s AND role = 'admin')"
    if not await one_value(transaction, query, [rules.EVERY_SITE]):
        raise BusError(Code.CONFLICT, "that would leave no admin of every site")
