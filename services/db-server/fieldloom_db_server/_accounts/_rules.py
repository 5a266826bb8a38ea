"""What a name, a password, a label and a list of grants may be."""

import unicodedata
from collections.abc import Sequence

from fieldloom.bus import BusError, Code
from fieldloom.names import check_part, fold
from fieldloom.v1 import users_pb2 as pb

EVERY_SITE = "*"
MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 256
MAX_LABEL_LENGTH = 200
MAX_GRANTS = 500

ROLE_WORDS = {
    pb.ROLE_VIEWER: "viewer",
    pb.ROLE_OPERATOR: "operator",
    pb.ROLE_ENGINEER: "engineer",
    pb.ROLE_ADMIN: "admin",
}


def user_key(name: str) -> str:
    """The form in which a user's name is looked up."""
    _check_part(name, "user's name")
    # An invisible character would let one user pass for another in a record.
    if not name.isprintable():
        raise BusError(Code.INVALID, f"the user's name {name!r} holds an invisible character")
    return fold(name)


def check_line(text: str, what: str, most: int = MAX_LABEL_LENGTH) -> str:
    if len(text) > most:
        raise BusError(Code.INVALID, f"the {what} is longer than {most} characters")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise BusError(Code.INVALID, f"the {what} holds a control character")
    return text


def check_password(password: str) -> None:
    check_line(password, "password", MAX_PASSWORD_LENGTH)


def check_new_password(password: str) -> None:
    check_password(password)
    if len(password) < MIN_PASSWORD_LENGTH:
        raise BusError(
            Code.INVALID, f"the password is shorter than {MIN_PASSWORD_LENGTH} characters"
        )


def check_grants(grants: Sequence[pb.Grant]) -> None:
    if len(grants) > MAX_GRANTS:
        raise BusError(Code.INVALID, f"a user has at most {MAX_GRANTS} grants")
    seen: set[str] = set()
    for grant in grants:
        _check_part(grant.site, "site")
        if grant.role not in ROLE_WORDS:
            roles = ", ".join(ROLE_WORDS.values())
            raise BusError(Code.INVALID, f"the role for {grant.site!r} is not one of {roles}")
        if fold(grant.site) in seen:
            raise BusError(Code.INVALID, f"the site {grant.site!r} is granted twice")
        seen.add(fold(grant.site))


def _check_part(text: str, what: str) -> None:
    try:
        check_part(text, what)
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
