"""The `security` and `login` of an OPC UA channel.

The files that they name are not looked for here. They are on one RTU alone, while the site file
is read by every RTU and checked anywhere.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import WithJsonSchema

from fieldloom.files import Entry, Flag, Section, choice, listed, scalar, text

POLICIES = ("Aes256_Sha256_RsaPss", "Aes128_Sha256_RsaOaep", "Basic256Sha256")
"""By the last part of their URIs, the preferred one first."""
_RETIRED_POLICIES = ("basic128rsa15", "basic256")
_MODES = ("sign-and-encrypt", "sign")


@dataclass(frozen=True, slots=True)
class Security:
    policies: tuple[str, ...] = POLICIES
    encrypt: bool = True
    """Otherwise messages are only signed."""
    server_fingerprints: frozenset[bytes] = frozenset()
    """SHA-256. The server is trusted by one of these, or by one of `server_certificates`."""
    server_certificates: tuple[Path, ...] = ()
    certificate: Path | None = None
    """Ours, with `private_key`. None has the RTU make its own."""
    private_key: Path | None = None


@dataclass(frozen=True, slots=True)
class Login:
    user: str
    password_file: Path | None = None
    password_env: str | None = None
    allow_cleartext: bool = False


def _spelt_as(typed: str, words: tuple[str, ...]) -> str:
    """Every server's manual puts the dashes and underscores somewhere else."""

    def letters(word: str) -> str:
        return re.sub("[-_ ]", "", word.rpartition("#")[2].replace("&", "and")).lower()

    if letters(typed) == "none":
        raise ValueError("for no security, leave out the key security")
    if letters(typed) in _RETIRED_POLICIES:
        raise ValueError(f"{typed} rests on SHA-1, and is withdrawn: expected {', '.join(words)}")
    return next((word for word in words if letters(word) == letters(typed)), typed)


def _fingerprint(typed: str) -> bytes:
    digits = re.sub(r"^sha-?256|[ :=-]", "", typed.lower())
    if not re.fullmatch("[0-9a-f]{64}", digits):
        advice = " (this looks like a SHA-1 thumbprint)" if len(digits) == 40 else ""
        raise ValueError(f"expected the 64 hex digits of a SHA-256 fingerprint{advice}")
    return bytes.fromhex(digits)


def _variable(typed: str) -> str:
    if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]{0,127}", typed):  # It may be the password itself.
        raise ValueError("expected the name of an environment variable, such as DCS_PASSWORD")
    return typed


_Path = Annotated[str, text(1000, blank=False)]
_Fingerprint = Annotated[bytes, scalar(_fingerprint), WithJsonSchema({"type": "string"})]
_Policy = Annotated[str, choice(POLICIES), scalar(lambda typed: _spelt_as(typed, POLICIES))]
_Mode = Annotated[str, choice(_MODES), scalar(lambda typed: _spelt_as(typed, _MODES))]


class SecurityEntry(Entry):
    server_fingerprint: Annotated[tuple[_Fingerprint, ...], listed] = ()
    server_certificate: Annotated[tuple[_Path, ...], listed] = ()
    policy: _Policy | None = None
    mode: _Mode = "sign-and-encrypt"
    certificate: _Path | None = None
    private_key: _Path | None = None


class LoginEntry(Entry):
    user: Annotated[str, text(256, blank=False)]
    password_file: _Path | None = None
    password_env: Annotated[str, scalar(_variable)] | None = None
    allow_cleartext: Flag = False


def read_security(channel: Section) -> Security | None:
    section = channel.child("security", f"{channel.title}: security")
    entry = None if section is None else section.read(SecurityEntry)
    if section is None or entry is None:
        return None
    trusts = entry.server_fingerprint or entry.server_certificate
    if not trusts and not any(map(section.is_faulty, ("server_fingerprint", "server_certificate"))):
        section.report(
            None,
            "say which server to trust, by server_certificate or by server_fingerprint, "
            "which fieldloom scan shows",
        )
    for given, needed in (("certificate", "private_key"), ("private_key", "certificate")):
        if given in section and needed not in section and not section.is_faulty(needed):
            section.report(given, f"it needs {needed} too")
    return Security(
        (entry.policy,) if entry.policy else POLICIES,
        entry.mode != "sign",
        frozenset(entry.server_fingerprint),
        tuple(_place(section, typed) for typed in entry.server_certificate),
        _place(section, entry.certificate) if entry.certificate else None,
        _place(section, entry.private_key) if entry.private_key else None,
    )


def read_login(channel: Section) -> Login | None:
    if channel.typed("login").strip():  # It may be user:password.
        channel.report("login", "expected keys, such as {user: NAME, password_file: PATH}")
        return None
    section = channel.child("login", f"{channel.title}: login")
    if section is None:
        return None
    sources = ("password_file", "password_env")
    if typed := next((key for key in section if re.match(r"password($|\W)", key)), None):
        # The other keys are not looked at: a comma in the password would make one of its rest.
        section.report_line_of(
            typed, f"a site file holds no password: expected {' or '.join(sources)}"
        )
        return None
    entry = section.read(LoginEntry, user="unnamed")
    if entry is None:
        return None
    if sum(key in section for key in sources) != 1 and not any(map(section.is_faulty, sources)):
        section.report(None, f"expected either {' or '.join(sources)}")
    secured = "security" in channel or channel.is_faulty("security")
    if not (secured or entry.allow_cleartext or section.is_faulty("allow_cleartext")):
        section.report(
            None,
            "on a channel without security others can learn the password: "
            "add security, or say allow_cleartext: true",
        )
    password_file = _place(section, entry.password_file) if entry.password_file else None
    return Login(entry.user, password_file, entry.password_env, entry.allow_cleartext)


def _place(section: Section, typed: str) -> Path:
    return Path(section.file).absolute().parent / typed.replace("\\", "/")
