"""Whom the RTU trusts, and who it is to a server.

Files are read again for each connection, so a changed one needs no restart.
"""

import codecs
import os
import time
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from asyncua import ua
from asyncua.crypto import security_policies as policies

from fieldloom.site import Login, Security
from fieldloom_rtu_edge._failures import NoConnectionError
from fieldloom_rtu_edge._opcua._certificates import (
    Identity,
    fingerprint,
    fingerprint_in,
    leaf,
    load_identity,
    own_identity,
    read_small_file,
)
from fieldloom_rtu_edge._opcua._values import one_line

_POLICIES = {
    policy.URI.rpartition("#")[2]: policy
    for policy in (
        policies.SecurityPolicyAes256Sha256RsaPss,
        policies.SecurityPolicyAes128Sha256RsaOaep,
        policies.SecurityPolicyBasic256Sha256,
    )
}
_MODES = {
    ua.MessageSecurityMode.None_: "none",
    ua.MessageSecurityMode.Sign: "sign",
    ua.MessageSecurityMode.SignAndEncrypt: "sign-and-encrypt",
}
_FIRST_LOGIN_PAUSE_S = 30.0
_LONGEST_LOGIN_PAUSE_S = 900.0


class Access:
    def __init__(
        self,
        security: Security | None = None,
        login: Login | None = None,
        site: str = "",
        rtu: str = "scan",
        data_dir: Path | None = None,
    ) -> None:
        self.security = security
        self.login = login
        self.name = f"Fieldloom {site} {rtu}".replace("  ", " ")
        self.uri = ":".join(["urn:fieldloom", *(quote(part) for part in (site, rtu) if part)])
        self._data_dir = data_dir
        self._refused: tuple[str, str] | None = None
        """The last password that the server refused, and what it said."""
        self._refused_until = 0.0
        self._login_pause_s = _FIRST_LOGIN_PAUSE_S

    def identity(self) -> Identity | None:
        """It may have to make a key, which is too slow for the event loop."""
        if self.security is None:
            return None
        if self.security.certificate and self.security.private_key:
            return load_identity(self.security.certificate, self.security.private_key)
        if self._data_dir is None:
            raise NoConnectionError(
                "the RTU has nowhere to keep a certificate: set FIELDLOOM_DATA_DIR, "
                "or give the channel a certificate and a private_key"
            )
        return own_identity(self._data_dir / "opcua", self.name, self.uri)

    def policy_for(
        self, endpoints: Sequence[ua.EndpointDescription], identity: Identity | None
    ) -> policies.SecurityPolicy:
        """The list of endpoints is not signed, so it may choose only among what the user allows."""
        security = self.security
        offer = ", ".join(dict.fromkeys(" ".join(security_of(each)) for each in endpoints[:20]))
        if security is None or identity is None:
            if not any(map(is_unsecured, endpoints)):
                raise NoConnectionError(
                    f"the server has no endpoint without security, so the channel needs the key "
                    f"security. It offers: {offer or 'nothing'}"
                )
            return no_security()
        mode = "sign-and-encrypt" if security.encrypt else "sign"
        fitting = [
            endpoint
            for name in security.policies
            for endpoint in endpoints
            if security_of(endpoint) == (name, mode) and endpoint.ServerCertificate
        ]
        if not fitting:
            raise NoConnectionError(
                f"the server has no endpoint for {mode} with {' or '.join(security.policies)}. "
                f"It offers: {offer or 'nothing'}"
            )
        trusted = security.server_fingerprints | set(
            map(fingerprint_in, security.server_certificates)
        )
        for endpoint in fitting:
            if fingerprint(endpoint.ServerCertificate) in trusted:
                return _POLICIES[security_of(endpoint)[0]](
                    leaf(endpoint.ServerCertificate),
                    identity.certificate,
                    identity.key,
                    endpoint.SecurityMode,
                    host_cert_chain=identity.issuers,
                )
        raise NoConnectionError(
            "the server's certificate is not the trusted one. Its SHA-256 fingerprint is "
            + fingerprint(fitting[0].ServerCertificate).hex()
        )

    def password(self) -> str | None:
        """One that has just been refused is not offered again, since that locks accounts."""
        password = None if self.login is None else _read_password(self.login)
        if (
            self._refused
            and self._refused[0] == password
            and time.monotonic() < self._refused_until
        ):
            raise NoConnectionError(self._refused[1])
        return password

    def note_refusal(self, password: str, why: str) -> None:
        again = self._refused is not None and self._refused[0] == password
        pause_s = min(2 * self._login_pause_s, _LONGEST_LOGIN_PAUSE_S)
        self._login_pause_s = pause_s if again else _FIRST_LOGIN_PAUSE_S
        self._refused, self._refused_until = (password, why), time.monotonic() + self._login_pause_s

    def note_admission(self) -> None:
        self._refused = None


def no_security() -> policies.SecurityPolicy:
    return policies.SecurityPolicyNone()  # type: ignore[no-untyped-call]


def security_of(endpoint: ua.EndpointDescription) -> tuple[str, str]:
    """Its policy and mode, as a site file names them."""
    policy = one_line((endpoint.SecurityPolicyUri or "").rpartition("#")[2], 64)
    return policy, _MODES.get(endpoint.SecurityMode, "invalid")


def is_unsecured(endpoint: ua.EndpointDescription) -> bool:
    return security_of(endpoint) == ("None", "none")


def _read_password(login: Login) -> str:
    if login.password_file is None:
        if not (password := os.environ.get(login.password_env or "", "").rstrip("\r\n")):
            raise NoConnectionError(f"the variable {login.password_env} holds no password")
        return password
    data = read_small_file(login.password_file, "password file")
    # PowerShell saves UTF-16, and Notepad may add a byte-order mark.
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        password = data.decode("utf-16" if is_wide else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise NoConnectionError(f"the password file {login.password_file} is not UTF-8") from None
    if not password or "\n" in password:
        raise NoConnectionError(f"expected one line in the password file {login.password_file}")
    return password
