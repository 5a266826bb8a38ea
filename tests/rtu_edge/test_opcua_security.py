"""Policies, certificates and passwords, against asyncua's server."""

import dataclasses
import stat

import pytest
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from structlog.testing import capture_logs

from fieldloom.health import Health
from fieldloom.readings import Quality, Reason
from fieldloom.site import Login, Security, parse_channel_url
from fieldloom_rtu_edge._failures import WireError
from fieldloom_rtu_edge._opcua._access import Access
from fieldloom_rtu_edge._opcua._session import connected
from support.opcua_peer import PASSWORD, USER, save_certificate
from support.waiting import eventually

NO_POLICY = "http://opcfoundation.org/UA/SecurityPolicy#None"
SECRET = "only for trusted eyes"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    save_certificate(folder, "rtu")
    save_certificate(folder, "stranger")
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture
def trusting(opcua_peer, keys):
    pinned = frozenset([bytes.fromhex(opcua_peer.fingerprint)])
    return Security(
        server_fingerprints=pinned, certificate=keys / "rtu.der", private_key=keys / "rtu.pem"
    )


async def enter(url, security=None, login=None):
    async with connected(parse_channel_url(url), 20, Access(security, login)) as session:
        return session.client.security_policy


def with_passwords_in_clear(endpoint):
    tokens = [
        dataclasses.replace(token, SecurityPolicyUri=NO_POLICY)
        for token in endpoint.UserIdentityTokens
    ]
    return dataclasses.replace(endpoint, UserIdentityTokens=tokens)


@pytest.mark.parametrize(
    ("policy", "mode"),
    [
        ("Basic256Sha256", "sign-and-encrypt"),
        ("Aes128_Sha256_RsaOaep", "sign"),
        ("Aes256_Sha256_RsaPss", "sign-and-encrypt"),
    ],
)
async def test_each_policy_carries_values_and_hides_the_password(
    run_edge, opcua_peer, opcua_link, opcua_channel, keys, policy, mode
):
    security = {
        "policy": policy,
        "mode": mode,
        "server_certificate": str(opcua_peer.folder / "server.der"),
        "certificate": str(keys / "rtu.der"),
        "private_key": str(keys / "rtu.pem"),
    }
    login = {"user": USER, "password_file": str(keys / "password")}
    channel = {"url": opcua_link.url, "security": security, "login": login}
    async with run_edge(await opcua_channel(channel, pv=SECRET)) as edge:
        await edge.reading("FT-1/pv", value=SECRET)
    assert opcua_peer.logins[-1] == (USER, PASSWORD, (keys / "rtu.der").read_bytes())
    last_opening = opcua_link.passed[opcua_link.passed.rindex(b"OPNF") :]
    assert policy.encode() in last_opening[:100]
    assert (SECRET.encode() in opcua_link.passed) == (mode == "sign")
    assert PASSWORD.encode() not in opcua_link.passed


async def test_the_rtu_makes_one_certificate_and_says_when_it_is_not_trusted(
    run_edge, opcua_peer, opcua_channel, tmp_path, monkeypatch
):
    async def trust_nobody(*_):
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    channels = await opcua_channel(
        {"security": {"server_fingerprint": opcua_peer.fingerprint}}, pv=1
    )
    channels["second"] = channels["dcs"] | {"devices": {}}
    server, folder = opcua_peer.server.iserver, tmp_path / "data" / "opcua"
    earlier = len(opcua_peer.logins)
    monkeypatch.setattr(server, "certificate_validator", trust_nobody)
    async with run_edge(channels, {"data_dir": tmp_path / "data"}) as edge:
        await edge.event("FT-1", "lost", f"have it trust {folder / 'certificate.der'}")
        made = (folder / "certificate.der").read_bytes()
        checks = (
            CertificateValidatorOptions.EXT_VALIDATION | CertificateValidatorOptions.PEER_CLIENT
        )
        server.certificate_validator = CertificateValidator(checks)
        await edge.reading("FT-1/pv")
    assert stat.S_IMODE((folder / "private-key.pem").stat().st_mode) == 0o600
    async with run_edge(channels, {"data_dir": tmp_path / "data"}) as edge:
        await edge.reading("FT-1/pv")
    assert {certificate for *_, certificate in opcua_peer.logins[earlier:]} == {made}


async def test_another_server_certificate_gets_no_session_and_no_password(
    run_edge, opcua_peer, opcua_channel, keys, tmp_path
):
    pinned = tmp_path / "server.crt"
    pinned.write_bytes((keys / "stranger.der").read_bytes())
    login = {"user": USER, "password_file": str(keys / "password")}
    channel = {"security": {"server_certificate": "server.crt"}, "login": login}
    attempts = len(opcua_peer.logins)
    async with run_edge(await opcua_channel(channel, pv=1.0), {"data_dir": tmp_path}) as edge:
        await edge.event("FT-1", "lost", f"Its SHA-256 fingerprint is {opcua_peer.fingerprint}")
        await edge.reading("FT-1/pv", Quality.BAD, reason=Reason.NO_CONNECTION)
        assert len(opcua_peer.logins) == attempts
        true = x509.load_der_x509_certificate((opcua_peer.folder / "server.der").read_bytes())
        pinned.write_bytes(true.public_bytes(Encoding.PEM))
        await edge.reading("FT-1/pv")


async def test_showing_the_trusted_certificate_without_its_key_is_not_enough(
    opcua_peer, keys, trusting
):
    shown = (keys / "stranger.der").read_bytes()
    security = dataclasses.replace(
        trusting, server_fingerprints=frozenset(), server_certificates=(keys / "stranger.der",)
    )
    attempts = len(opcua_peer.logins)
    with (
        opcua_peer.offering(lambda each: dataclasses.replace(each, ServerCertificate=shown)),
        pytest.raises(WireError),
    ):
        async with connected(parse_channel_url(opcua_peer.url), 2, Access(security)):
            pass
    assert len(opcua_peer.logins) == attempts


async def test_a_wrong_password_is_tried_once_and_never_logged(
    run_edge, opcua_peer, opcua_channel, tmp_path
):
    (tmp_path / "password").write_text("guesswork")
    channel = {
        "security": {"server_fingerprint": opcua_peer.fingerprint},
        "login": {"user": USER, "password_file": "password"},
    }
    with capture_logs() as logs:
        async with run_edge(await opcua_channel(channel, pv=1.0), {"data_dir": tmp_path}) as edge:
            device = await edge.device("FT-1", Health.UNREACHABLE)
            await eventually(lambda: len(edge.published("FT-1/pv")) >= 4)
            (tmp_path / "password").write_text(PASSWORD + "\r\n", "utf-16")
            await edge.reading("FT-1/pv")
    assert device.status.findings == [
        "The server refused the user reader or the password (BadUserAccessDenied)"
    ]
    assert [password for _, password, _ in opcua_peer.logins].count("guesswork") == 1
    assert "guesswork" not in f"{logs}{edge.events}"
    assert PASSWORD not in f"{logs}{edge.events}"


async def test_a_password_goes_in_clear_only_by_the_users_say(
    opcua_peer, opcua_link, trusting, monkeypatch
):
    monkeypatch.setenv("DCS_PASSWORD", PASSWORD)
    login, signing = Login(USER, None, "DCS_PASSWORD"), dataclasses.replace(trusting, encrypt=False)
    with opcua_peer.offering(with_passwords_in_clear):
        for security in (None, signing):
            with pytest.raises(WireError, match="wants the password in clear"):
                await enter(opcua_link.url, security, login)
        await enter(opcua_link.url, trusting, login)
        assert PASSWORD.encode() not in opcua_link.passed
        await enter(opcua_link.url, None, dataclasses.replace(login, allow_cleartext=True))
    assert PASSWORD.encode() in opcua_link.passed


async def test_security_is_never_less_than_asked_for(opcua_peer, trusting):
    assert (await enter(opcua_peer.url, trusting)).URI.endswith("Aes256_Sha256_RsaPss")
    encrypting = ua.MessageSecurityMode.SignAndEncrypt
    with (
        opcua_peer.offering(lambda each: each if each.SecurityMode != encrypting else None),
        pytest.raises(WireError, match=r"no endpoint for sign-and-encrypt.*offers: None none"),
    ):
        await enter(opcua_peer.url, trusting)
    with (
        opcua_peer.offering(lambda each: each if each.SecurityMode == encrypting else None),
        pytest.raises(WireError, match=r"needs the key security.*Basic256Sha256 sign-and-encrypt"),
    ):
        await enter(opcua_peer.url)


async def test_files_that_cannot_be_used_are_named(opcua_peer, keys, trusting, tmp_path):
    (tmp_path / "two lines").write_text("a\nb\n")
    for changes, login, words in [
        ({"certificate": None, "private_key": None}, None, "set FIELDLOOM_DATA_DIR"),
        ({"certificate": keys / "gone.der"}, None, "gone.der cannot be read: no such file"),
        ({"certificate": keys / "rtu.pem"}, None, "rtu.pem is not a certificate"),
        ({"private_key": keys / "rtu.der"}, None, "rtu.der is not a private key"),
        ({"private_key": keys / "stranger.pem"}, None, "stranger.pem is not that of"),
        ({"server_certificates": (keys,)}, None, "is not a file"),
        ({}, Login(USER, tmp_path / "two lines"), "expected one line"),
        ({}, Login(USER, None, "NOT_SET_ANYWHERE"), "NOT_SET_ANYWHERE holds no password"),
    ]:
        with pytest.raises(WireError, match=words):
            await enter(opcua_peer.url, dataclasses.replace(trusting, **changes), login)
