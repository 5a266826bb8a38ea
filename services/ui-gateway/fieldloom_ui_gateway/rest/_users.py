from typing import Annotated, Literal, Self, cast

from fastapi import APIRouter, Path
from pydantic import BaseModel, Field

from fieldloom.names import MAX_PART_LENGTH
from fieldloom.v1 import users_pb2 as pb
from fieldloom_ui_gateway.access import Accounts, Role
from fieldloom_ui_gateway.rest._shapes import MAX_PAGE, Body, Calling, Computer, Cursor, Limit, Page

_RoleWord = Literal["viewer", "operator", "engineer", "admin"]

Name = Annotated[str, Field(max_length=MAX_PART_LENGTH)]
Password = Annotated[str, Field(max_length=256, json_schema_extra={"format": "password"})]


class Grant(Body):
    site: Name = Field(description="A site's name, or `*` for every site.")
    role: _RoleWord

    def to_proto(self) -> pb.Grant:
        return pb.Grant(site=self.site, role=cast("pb.Role.ValueType", Role[self.role.upper()]))


_Grants = Annotated[list[Grant], Field(max_length=500)]
_NameInPath = Annotated[str, Path(max_length=MAX_PART_LENGTH)]


class User(BaseModel):
    name: str
    grants: list[Grant]

    @classmethod
    def of(cls, user: pb.User) -> Self:
        grants = [
            Grant(site=grant.site, role=cast("_RoleWord", role.word))
            for grant in user.grants
            if (role := Role(grant.role))
        ]
        return cls(name=user.name, grants=grants)


class UserPage(Page[User]):
    pass


class NewUser(Body):
    name: Name
    password: Password
    grants: _Grants = Field(default_factory=list)


class UserChange(Body):
    grants: _Grants | None = Field(default=None, description="Replaces all the user's grants.")
    password: Password | None = Field(default=None, description="Ends the user's sessions.")


def user_routes(accounts: Accounts) -> APIRouter:
    router = APIRouter(prefix="/users", tags=["users"])

    @router.get("")
    async def list_users(caller: Calling, cursor: Cursor = "", limit: Limit = MAX_PAGE) -> UserPage:
        """Like each route for users, this needs the role admin at `*`."""
        page = await accounts.users(caller, cursor, limit)
        return UserPage(items=list(map(User.of, page.users)), next=page.next_cursor or None)

    @router.post("", status_code=201)
    async def create_user(caller: Calling, computer: Computer, new: NewUser) -> User:
        user = pb.User(name=new.name, grants=[grant.to_proto() for grant in new.grants])
        return User.of(await accounts.create_user(caller, computer, user, new.password))

    @router.patch("/{name}")
    async def update_user(
        caller: Calling, computer: Computer, name: _NameInPath, change: UserChange
    ) -> User:
        """Refused where it would leave no admin of every site."""
        grants = None if change.grants is None else [grant.to_proto() for grant in change.grants]
        return User.of(await accounts.update_user(caller, computer, name, grants, change.password))

    @router.delete("/{name}", status_code=204)
    async def delete_user(caller: Calling, computer: Computer, name: _NameInPath) -> None:
        """Ends the user's sessions and tokens. Refused for the last admin of every site."""
        await accounts.delete_user(caller, computer, name)

    return router
