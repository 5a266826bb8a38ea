"""Sessions, API tokens and users. db-server keeps them; who may touch them is decided here."""

from collections.abc import Sequence

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.bus.methods import Method, Request, Response
from fieldloom.v1 import users_pb2 as pb
from fieldloom_ui_gateway.access._credentials import Credentials
from fieldloom_ui_gateway.access._roles import EVERY_SITE, Caller, Role

# Hashing a password is slow on purpose, and db-server does only a few at a time.
_TIMEOUT_S = 15.0

_log = structlog.get_logger()


class Accounts:
    def __init__(self, bus: Bus, credentials: Credentials) -> None:
        self._bus = bus
        self._credentials = credentials

    async def sign_in(self, name: str, password: str, computer: str) -> pb.SignInResponse:
        request = pb.SignInRequest(name=name, password=password, computer=computer)
        response = await self._bus.request(methods.SIGN_IN, request, timeout=_TIMEOUT_S)
        _log.info("signed in", user=response.user.name, computer=computer)
        return response

    async def sign_out(self, caller: Caller, computer: str) -> None:
        if caller.token.kind != pb.TOKEN_KIND_SESSION:
            raise BusError(Code.CONFLICT, "an API token is not a session; revoke it by its id")
        await self.revoke_token(caller, computer, caller.token.id)

    async def change_password(self, caller: Caller, computer: str, current: str, new: str) -> None:
        name = caller.user.name
        request = pb.UpdateUserRequest(
            name=name,
            password=new,
            current_password=current,
            keep_token_id=caller.token.id,
            by=_by(caller, computer),
        )
        await self._change(caller, name, methods.UPDATE_USER, request)

    async def tokens(self, caller: Caller, cursor: str, limit: int) -> pb.ListTokensResponse:
        request = pb.ListTokensRequest(user=caller.user.name, cursor=cursor, limit=limit)
        return await self._bus.request(methods.LIST_TOKENS, request)

    async def create_token(
        self, caller: Caller, computer: str, label: str, expires_us: int
    ) -> pb.CreateTokenResponse:
        request = pb.CreateTokenRequest(
            user=caller.user.name, label=label, expires_us=expires_us, by=_by(caller, computer)
        )
        return await self._change(caller, caller.user.name, methods.CREATE_TOKEN, request)

    async def revoke_token(self, caller: Caller, computer: str, token_id: str) -> None:
        request = pb.RevokeTokenRequest(
            id=token_id, user=caller.user.name, by=_by(caller, computer)
        )
        await self._change(caller, caller.user.name, methods.REVOKE_TOKEN, request)

    async def users(self, caller: Caller, cursor: str, limit: int) -> pb.ListUsersResponse:
        caller.require(Role.ADMIN, EVERY_SITE)
        request = pb.ListUsersRequest(cursor=cursor, limit=limit)
        return await self._bus.request(methods.LIST_USERS, request)

    async def create_user(
        self, caller: Caller, computer: str, user: pb.User, password: str
    ) -> pb.User:
        caller.require(Role.ADMIN, EVERY_SITE)
        request = pb.CreateUserRequest(user=user, password=password, by=_by(caller, computer))
        return (await self._change(caller, user.name, methods.CREATE_USER, request)).user

    async def update_user(
        self,
        caller: Caller,
        computer: str,
        name: str,
        grants: Sequence[pb.Grant] | None,
        password: str | None,
    ) -> pb.User:
        caller.require(Role.ADMIN, EVERY_SITE)
        request = pb.UpdateUserRequest(
            name=name,
            set_grants=grants is not None,
            grants=grants,
            password=password,
            keep_token_id=caller.token.id,
            by=_by(caller, computer),
        )
        return (await self._change(caller, name, methods.UPDATE_USER, request)).user

    async def delete_user(self, caller: Caller, computer: str, name: str) -> None:
        caller.require(Role.ADMIN, EVERY_SITE)
        request = pb.DeleteUserRequest(name=name, by=_by(caller, computer))
        await self._change(caller, name, methods.DELETE_USER, request)

    async def _change(
        self, caller: Caller, user: str, method: Method[Request, Response], request: Request
    ) -> Response:
        try:
            response = await self._bus.request(method, request, timeout=_TIMEOUT_S)
        finally:
            # A request that got no answer may still have been carried out.
            self._credentials.forget(user)
        _log.info("account changed", change=method.name, user=user, by=caller.user.name)
        return response


def _by(caller: Caller, computer: str) -> pb.Requester:
    return pb.Requester(user=caller.user.name, computer=computer)
