"""A session with a server.

asyncua's own loops for publishing and reconnecting are left out: they carry on past a message
that was lost, and keep node ids whose namespace has moved.
"""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Iterator

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_session import UaSession
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from asyncua.ua.uaerrors import UaError, UaStatusCodeError

from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import (
    GarbledError,
    NoConnectionError,
    TimedOutError,
    WireError,
    cannot_connect,
)
from fieldloom_rtu_edge._opcua._access import Access, no_security
from fieldloom_rtu_edge._opcua._quality import name_of
from fieldloom_rtu_edge._opcua._values import one_line

LIFE_S = 60.0
"""How long the server is to keep a session whose link has died. Small servers have few."""

_TOKEN_LIFE_MS = 3_600_000
_MAX_MESSAGE_BYTES = 16 * 2**20
_FAREWELL_S = 0.5
_WRONG_LOGIN = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")

# It would repeat at each attempt what we say once, and its debug messages hold the password.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class ServiceError(NoConnectionError):
    """The server refused a whole request."""

    def __init__(self, what: str, code: int) -> None:
        self.name = name_of(code)
        super().__init__(f"the server refused {what} ({self.name})")


class _Services(UaSession):
    def ensure_publish_loop(self) -> None:
        """The subscription sends its own requests."""


class Session:
    def __init__(self, url: ChannelUrl, timeout_s: float, policy: SecurityPolicy) -> None:
        self.timeout_s = timeout_s
        self._url = url
        self.client = client = Client(str(url), timeout_s)
        self.services = client.uaclient.session = _Services(client.uaclient)
        client.security_policy = policy  # type: ignore[assignment]
        client.uaclient.set_security(policy)
        client.session_timeout = int(LIFE_S * 1000)
        client.secure_channel_timeout = _TOKEN_LIFE_MS
        client.max_messagesize = _MAX_MESSAGE_BYTES
        self._keyed_at = time.monotonic()

    @contextlib.contextmanager
    def asking(self, what: str) -> Iterator[None]:
        """Around calls of asyncua, whose failures it turns into `WireError`."""
        try:
            yield
        except WireError:
            raise
        except UaStatusCodeError as error:
            raise ServiceError(what, error.code) from None
        except TimeoutError:
            raise TimedOutError(self.timeout_s) from None
        except OSError:
            raise NoConnectionError("the connection to the server was lost") from None
        except Exception as error:
            detail = one_line(str(error), 100) if isinstance(error, UaError) else ""
            raise GarbledError(
                f"the answer to {what} cannot be used: {detail or type(error).__name__}"
            ) from None

    async def renew_keys_if_due(self) -> None:
        if (time.monotonic() - self._keyed_at) * 1000 >= self.client.secure_channel_timeout / 2:
            self._keyed_at = time.monotonic()
            with self.asking("new keys"):
                await self.client.open_secure_channel(renew=True)
                self.client.uaclient.revolve_security_token()

    @contextlib.asynccontextmanager
    async def channel(self) -> AsyncIterator[None]:
        wire = self.client.uaclient
        try:
            try:
                await wire.connect_socket(self._url.host, self._url.port)
            except OSError as error:
                raise cannot_connect(self._url.host, self._url.port, error) from None
            with self.asking("the connection"):
                await self.client.send_hello()
                await self.client.open_secure_channel()
            yield
        finally:
            try:
                with contextlib.suppress(Exception):
                    async with asyncio.timeout(_FAREWELL_S):
                        await self.services.close_session(delete_subscriptions=True)
                    await wire.close_secure_channel()
            finally:
                # Closing would wait for a silent link to take what is left to send.
                if wire.protocol is not None and wire.protocol.transport is not None:
                    wire.protocol.transport.abort()


async def read_endpoints(url: ChannelUrl, timeout_s: float) -> list[ua.EndpointDescription]:
    """Every server tells them to anyone, without a session."""
    session = Session(url, timeout_s, no_security())
    async with session.channel():
        with session.asking("the list of its endpoints"):
            endpoints = await session.client.get_endpoints() or []
    return [each for each in endpoints if (each.EndpointUrl or "").startswith("opc.tcp")]


@contextlib.asynccontextmanager
async def connected(url: ChannelUrl, timeout_s: float, access: Access) -> AsyncIterator[Session]:
    """Raises `WireError`. It never follows a server to the address that an endpoint names."""
    identity = await asyncio.to_thread(access.identity)
    password = access.password()
    endpoints = await read_endpoints(url, timeout_s)
    try:
        session = Session(url, timeout_s, access.policy_for(endpoints, identity))
    except (ValueError, TypeError, AttributeError):
        raise GarbledError("the server's certificate cannot be used") from None
    client = session.client
    client.name = client.description = access.name
    client.application_uri = identity.uri if identity else access.uri
    client.product_uri = "urn:fieldloom"
    async with contextlib.AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(session.channel())
            with session.asking("a session"):
                await client.create_session()
        except ServiceError as error:
            if identity and error.name.startswith(("BadCertificate", "BadSecurityChecks")):
                raise NoConnectionError(f"{error}: have it trust {identity.path}") from None
            raise
        await _log_in(session, access, password)
        yield session


async def _log_in(session: Session, access: Access, password: str | None) -> None:
    client, login = session.client, access.login
    if login is not None:
        token = client.server_policy(ua.UserTokenType.UserName)
        if token.PolicyId is None:
            raise NoConnectionError("the server takes no user names: remove the channel's login")
        hidden = access.security is not None and (
            access.security.encrypt or token.SecurityPolicyUri != SecurityPolicyNone.URI
        )
        if not hidden and not login.allow_cleartext:
            raise NoConnectionError(
                "the server wants the password in clear: use mode sign-and-encrypt, "
                "or say allow_cleartext: true"
            )
    what = f"the user {login.user} or the password" if login else "a session without a login"
    try:
        with session.asking(what):
            await client.activate_session(login.user if login else None, password)
    except ServiceError as error:
        if password is not None and error.name in _WRONG_LOGIN:
            access.note_refusal(password, str(error))
        raise
    access.note_admission()
