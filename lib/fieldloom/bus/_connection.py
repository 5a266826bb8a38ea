"""A connection to the broker that comes back by itself, for ever."""

import asyncio
import contextlib
import random
from collections.abc import Awaitable, Callable, Sequence

import nats.errors
import structlog
from nats.aio.client import Client
from prometheus_client import Counter, Gauge

from fieldloom.bus._errors import BusError, Code

_PING_INTERVAL_S = 2
_CONNECT_TIMEOUT_S = 3
_LONGEST_RETRY_S = 1.0

_CONNECTED = Gauge("fieldloom_bus_connected", "1 while the service is connected to the broker")
_DROPPED = Counter("fieldloom_bus_dropped_messages", "Messages lost to a full subscription queue")

_log = structlog.get_logger()


class Connection:
    """Makes a new nats-py client for each attempt, and leaves the client's own reconnecting off.

    A reconnecting client buffers what is published and sends it later, which would carry a
    command across an outage. It also closes for good on most server errors.
    """

    def __init__(
        self,
        urls: Sequence[str],
        token: str | None,
        name: str,
        prepare: Callable[[Client], Awaitable[None]],
    ) -> None:
        self._urls = list(urls)
        self._token = token
        self._name = name
        self._prepare = prepare
        self._client: Client | None = None
        self._up = asyncio.Event()
        self._lost = asyncio.Event()
        self.problem = "not connected yet"
        """Why there is no connection, while there is none."""

    @property
    def connected(self) -> bool:
        return self._client is not None and self._client.is_connected

    @property
    def client(self) -> Client:
        if self._client is None or not self._client.is_connected:
            raise BusError(Code.UNAVAILABLE, "the message broker cannot be reached")
        return self._client

    async def wait(self) -> None:
        while not self.connected:
            self._up.clear()
            await self._up.wait()

    async def keep(self) -> None:
        delay = 0.05
        logged = ""
        task = asyncio.current_task()
        # nats-py swallows a cancellation that arrives while it flushes.
        while task is not None and not task.cancelling():
            client = Client()
            try:
                await self._connect(client)
                delay, logged = 0.05, ""
                await self._hold(client, task)
            except (OSError, nats.errors.Error) as error:
                if not isinstance(error, nats.errors.NoServersError):
                    self.problem = _describe(error)
                if self.problem != logged:
                    logged = self.problem
                    _log.warning("cannot reach the broker; trying again", cause=self.problem)
            finally:
                self._client = None
                _CONNECTED.set(0)
                await _discard(client)
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(delay * 2, _LONGEST_RETRY_S)

    async def _connect(self, client: Client) -> None:
        await client.connect(
            self._urls,
            token=self._token,
            name=self._name,
            allow_reconnect=False,
            max_reconnect_attempts=1,
            reconnect_time_wait=0,
            connect_timeout=_CONNECT_TIMEOUT_S,
            ping_interval=_PING_INTERVAL_S,
            max_outstanding_pings=3,
            flush_timeout=_CONNECT_TIMEOUT_S,
            error_cb=self._on_error,
            closed_cb=self._on_closed,
        )
        await self._prepare(client)
        self._client = client
        self._up.set()
        _CONNECTED.set(1)
        _log.info("connected to the broker")

    async def _hold(self, client: Client, task: asyncio.Task[object]) -> None:
        # On a silent link the client can hang in closing, before it calls back. So look as well.
        while client.is_connected and not task.cancelling():
            self._lost.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.5):
                    await self._lost.wait()
        self.problem = _describe(client.last_error) if client.last_error else "connection lost"
        _log.warning("lost the broker", cause=self.problem)

    async def _on_error(self, error: Exception) -> None:
        if isinstance(error, nats.errors.SlowConsumerError):
            _DROPPED.inc()
        elif self.connected and not isinstance(error, OSError | nats.errors.UnexpectedEOF):
            _log.warning("broker error", cause=_describe(error))
        else:
            self.problem = _describe(error)

    async def _on_closed(self) -> None:
        self._lost.set()


async def _discard(client: Client) -> None:
    """Close a client, and drop whatever it could not send: that must not arrive later."""
    writer = getattr(client._transport, "_io_writer", None)
    if writer is None:
        return
    try:
        with contextlib.suppress(OSError, RuntimeError, nats.errors.Error):
            async with asyncio.timeout(1):
                await client.close()
    finally:
        writer.transport.abort()


def _describe(error: BaseException) -> str:
    return str(error) or type(error).__name__
