"""The one place where roles are checked."""

from typing import NamedTuple

from fieldloom.bus import BusError, Code
from fieldloom.names import PointName, check_part, fold
from fieldloom.readings import NamedEnum
from fieldloom.v1 import users_pb2 as pb

EVERY_SITE = "*"


class Role(NamedEnum):
    """Each may do all that the ones before it may."""

    NONE = pb.ROLE_UNSPECIFIED
    VIEWER = pb.ROLE_VIEWER
    OPERATOR = pb.ROLE_OPERATOR
    ENGINEER = pb.ROLE_ENGINEER
    ADMIN = pb.ROLE_ADMIN

    @classmethod
    def _missing_(cls, value: object) -> "Role":
        return cls.NONE  # From a newer db-server. What is not understood grants nothing.


class Sites(NamedTuple):
    names: list[str]
    every: bool


class Caller:
    """A verified user, and the session or API token that they came with."""

    def __init__(self, user: pb.User, token: pb.Token) -> None:
        self.user = user
        self.token = token
        self._roles: dict[str, Role] = {}
        for grant in user.grants:
            site, role = fold(grant.site), Role(grant.role)
            if role > self._roles.get(site, Role.NONE):
                self._roles[site] = role

    def role_at(self, site: str) -> Role:
        return max(self._roles.get(fold(site), Role.NONE), self._roles.get(EVERY_SITE, Role.NONE))

    def require(self, role: Role, site: str) -> None:
        """Refuse before anything is looked up, so a refusal tells nothing of what exists."""
        if self.role_at(site) < role:
            where = "every site (*)" if site == EVERY_SITE else f"site {site}"
            raise BusError(Code.FORBIDDEN, f"this needs the role {role.word} at {where}")

    def point(self, role: Role, name: str) -> PointName:
        """Parse the name of a point that the caller wants to use in this role."""
        try:
            point = PointName.parse(name)
        except ValueError as error:
            raise BusError(Code.INVALID, str(error)) from None
        self.require(role, point.site)
        return point

    def sites(self, role: Role, only: str | None) -> Sites:
        """The sites of a list that needs this role. Naming one without having it is refused."""
        if only is not None:
            self.require(role, checked_part(only, "site"))
            return Sites([only], every=False)
        if self.role_at(EVERY_SITE) >= role:
            return Sites([], every=True)
        return Sites(sorted(s for s, held in self._roles.items() if held >= role), every=False)


def checked_part(text: str, what: str) -> str:
    try:
        return check_part(text, what)
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
