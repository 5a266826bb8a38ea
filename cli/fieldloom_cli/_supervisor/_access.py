"""The way in that `up` hands to its user: an admin's API token, and the first password."""

import hashlib
from pathlib import Path

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.errors import FieldloomError
from fieldloom.v1 import users_pb2 as users
from fieldloom_cli._supervisor._files import write_private
from fieldloom_cli._supervisor._state import StateFolder

FIRST_USER = "admin"


async def admin_token(bus: Bus, state: StateFolder) -> str:
    """The token of the last start while it is still an admin's, so that scripts keep working."""
    if secret := _read(state.admin_token):
        try:
            known = await bus.request(
                methods.AUTHENTICATE, users.AuthenticateRequest(secret=secret)
            )
            if _is_admin(known.user):
                return secret
        except BusError as error:
            if error.code not in (Code.UNAUTHENTICATED, Code.INVALID):
                raise
    request = users.CreateTokenRequest(user=await _an_admin(bus), label="client.json")
    secret = (await bus.request(methods.CREATE_TOKEN, request)).secret
    write_private(state.admin_token, secret + "\n", durable=True)
    return secret


async def first_password(bus: Bus, state: StateFolder, token: str) -> str | None:
    """The generated password, unless it has been changed."""
    password = _read(state.admin_password)
    # A failed sign-in at every start would lock the admin out. The token stands for the database.
    attempt = hashlib.sha256(f"{token} {password}".encode()).hexdigest()
    refused = state.admin_password.with_suffix(".refused")
    if not password or _read(refused) == attempt:
        return None
    try:
        request = users.SignInRequest(name=FIRST_USER, password=password)
        session = await bus.request(methods.SIGN_IN, request, timeout=20)
    except BusError as error:
        if error.code in (Code.UNAUTHENTICATED, Code.INVALID):
            write_private(refused, attempt)
        elif error.code is not Code.BUSY:
            raise
        return None
    await bus.request(methods.REVOKE_TOKEN, users.RevokeTokenRequest(id=session.token.id))
    return password


async def _an_admin(bus: Bus) -> str:
    admins: list[str] = []
    request = users.ListUsersRequest()
    while True:
        page = await bus.request(methods.LIST_USERS, request)
        admins += [user.name for user in page.users if _is_admin(user)]
        if not page.next_cursor:
            break
        request.cursor = page.next_cursor
    if not admins:
        raise FieldloomError("the database has no user who is an admin of every site")
    return FIRST_USER if FIRST_USER in admins else admins[0]


def _is_admin(user: users.User) -> bool:
    return any(grant.site == "*" and grant.role == users.ROLE_ADMIN for grant in user.grants)


def _read(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8-sig", errors="replace").strip()
    except FileNotFoundError:
        return ""
