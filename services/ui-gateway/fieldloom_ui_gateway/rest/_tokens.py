from typing import Annotated, Self

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from fieldloom.v1 import users_pb2 as pb
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.access import Accounts
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    GivenTime,
    Limit,
    Page,
    Time,
    optional_time,
)


class Token(BaseModel):
    id: str
    label: str
    created: Time
    expires: Time | None

    @classmethod
    def of(cls, message: pb.Token, **more: str) -> Self:
        return cls(
            id=message.id,
            label=message.label,
            created=format_time(message.created_us),
            expires=optional_time(message.expires_us),
            **more,
        )


class TokenPage(Page[Token]):
    pass


class NewToken(Body):
    label: str = Field(max_length=200, description="What the token is for.")
    expires: GivenTime | None = None


class CreatedToken(Token):
    token: str = Field(description="The secret. It is given this once.")


def token_routes(accounts: Accounts) -> APIRouter:
    router = APIRouter(prefix="/tokens", tags=["tokens"])

    @router.get("")
    async def list_tokens(
        caller: Calling, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> TokenPage:
        """The caller's own API tokens."""
        page = await accounts.tokens(caller, cursor, limit)
        return TokenPage(items=list(map(Token.of, page.tokens)), next=page.next_cursor or None)

    @router.post("", status_code=201)
    async def create_token(caller: Calling, computer: Computer, new: NewToken) -> CreatedToken:
        """The token acts with the roles that the caller has at the time of each use."""
        expires_us = bounded_us(new.expires) if new.expires else 0
        created = await accounts.create_token(caller, computer, new.label, expires_us)
        return CreatedToken.of(created.token, token=created.secret)

    @router.delete("/{id}", status_code=204)
    async def revoke_token(
        caller: Calling,
        computer: Computer,
        token_id: Annotated[str, Path(alias="id", max_length=128)],
    ) -> None:
        await accounts.revoke_token(caller, computer, token_id)

    return router
