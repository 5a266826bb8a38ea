"""Publish, subscribe, request and serve, in protobuf."""

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Self

import nats.aio.subscription
import nats.errors
import structlog
from google.protobuf.message import DecodeError, Message
from nats.aio.client import Client
from nats.aio.msg import Msg
from prometheus_client import Counter

from fieldloom.bus._connection import Connection
from fieldloom.bus._errors import BusError, Code
from fieldloom.bus.methods import Method, Request, Response
from fieldloom.tasks import stop_tasks

MAX_REPLY_BYTES = 700_000
"""Where a paged reply should end, to stay well inside the broker's default limit of 1 MiB."""

_ERROR_HEADER = "Fieldloom-Error"
_DRAIN_S = 1.0
_PENDING_MESSAGES = 4096
_PENDING_BYTES = 32 * 2**20

_REQUESTS = Counter("fieldloom_bus_requests", "Requests answered", ["method", "outcome"])

_log = structlog.get_logger()


class Subscription:
    """An interest in a subject that outlives each connection."""

    def __init__(
        self, bus: "Bus", subject: str, queue: str, callback: Callable[[Msg], Awaitable[None]]
    ) -> None:
        self._bus = bus
        self._subject = subject
        self._queue = queue
        self._callback = callback
        self._client: Client | None = None
        self._active: nats.aio.subscription.Subscription | None = None

    async def close(self) -> None:
        self._bus._subscriptions.discard(self)
        active, self._active = self._active, None
        if active is not None:
            with contextlib.suppress(OSError, nats.errors.Error):
                await active.unsubscribe()

    async def _drain(self) -> None:
        self._bus._subscriptions.discard(self)
        active, self._active = self._active, None
        if active is not None:
            with contextlib.suppress(OSError, nats.errors.Error):
                await active.drain()  # type: ignore[no-untyped-call]

    async def _attach(self, client: Client) -> None:
        self._client = client
        self._active = await client.subscribe(
            self._subject,
            queue=self._queue,
            cb=self._callback,
            pending_msgs_limit=_PENDING_MESSAGES,
            pending_bytes_limit=_PENDING_BYTES,
        )
        if self not in self._bus._subscriptions:
            await self.close()


class Bus:
    """Use as `async with Bus(...) as bus`. Entering does not wait for the broker.

    While the broker is away, sending fails at once with `Code.UNAVAILABLE`: nothing is queued.
    Subscriptions and served methods come back with the connection.
    """

    def __init__(self, urls: Sequence[str], *, token: str | None = None, name: str = "") -> None:
        self._connection = Connection(urls, token, name, self._attach_all)
        self._subscriptions: set[Subscription] = set()
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._connection.keep(), name="bus")
        return self

    async def __aexit__(self, *exception: object) -> None:
        await stop_tasks(self._tasks)
        await stop_tasks([self._keeper])

    @property
    def connected(self) -> bool:
        return self._connection.connected

    @property
    def problem(self) -> str | None:
        """Why the broker cannot be reached, or `None` while it can."""
        return None if self.connected else self._connection.problem

    @property
    def messages(self) -> int:
        """How many have been sent and received on the present connection."""
        counts = self._connection.client.stats
        return int(counts["in_msgs"] + counts["out_msgs"])

    async def wait_connected(self) -> None:
        await self._connection.wait()

    async def publish(self, subject: str, message: Message) -> None:
        """Send to whoever listens now, at most once."""
        try:
            await self._connection.client.publish(subject, message.SerializeToString())
        except (OSError, nats.errors.Error) as error:
            raise BusError(Code.UNAVAILABLE, f"the message was not sent: {error}") from error

    async def subscribe(self, subject: str, receive: Callable[[str, bytes], None]) -> Subscription:
        """Call `receive(subject, data)` for each message.

        Messages are missed while the broker is away, or when the receiver falls far behind. On
        return, a request sent on this bus reaches the broker after the subscription does.
        """

        async def callback(message: Msg) -> None:
            try:
                receive(message.subject, message.data)
            except Exception:
                _log.exception("a message could not be handled", subject=message.subject)

        return await self._add(Subscription(self, subject, "", callback))

    async def request(
        self, method: Method[Request, Response], request: Request, *, timeout: float = 5.0
    ) -> Response:
        client = self._connection.client
        try:
            reply = await client.request(method.subject, request.SerializeToString(), timeout)
        except nats.errors.NoRespondersError:
            raise BusError(Code.UNAVAILABLE, f"{method.server} is not running") from None
        except nats.errors.MaxPayloadError:
            raise BusError(Code.INVALID, "the request is too large") from None
        except (OSError, nats.errors.Error) as error:
            raise BusError(Code.TIMEOUT, f"{method.server} did not answer in time") from error
        try:
            if reply.headers and _ERROR_HEADER in reply.headers:
                raise BusError.parse(reply.data)
            return method.response.FromString(reply.data)
        except DecodeError:
            raise BusError(Code.INTERNAL, f"{method.server} sent a malformed reply") from None

    async def serve(
        self,
        method: Method[Request, Response],
        handler: Callable[[Request], Awaitable[Response]],
        *,
        at_once: int = 256,
    ) -> Subscription:
        """Answer requests, each in a task of its own. Replicas share them as a queue group."""
        running: set[asyncio.Task[None]] = set()

        async def callback(message: Msg) -> None:
            if len(running) >= at_once:
                await _reply(message, method, BusError(Code.BUSY, f"{method.server} is too busy"))
                return
            task = asyncio.create_task(_answer(message, method, handler))
            for tasks in (running, self._tasks):
                tasks.add(task)
                task.add_done_callback(tasks.discard)

        return await self._add(Subscription(self, method.subject, "servers", callback))

    async def stop_serving(self) -> None:
        """Leave new requests to other replicas, and give those that have come a moment to end."""
        served = [subscription for subscription in self._subscriptions if subscription._queue]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN_S):
                await asyncio.gather(*(subscription._drain() for subscription in served))
                if self._tasks:
                    await asyncio.wait(self._tasks)

    async def _add(self, subscription: Subscription) -> Subscription:
        self._subscriptions.add(subscription)
        # Without a connection, the next one attaches it.
        with contextlib.suppress(BusError, OSError, nats.errors.Error):
            await subscription._attach(self._connection.client)
        return subscription

    async def _attach_all(self, client: Client) -> None:
        # More may be added while this waits.
        while waiting := [s for s in self._subscriptions if s._client is not client]:
            for subscription in waiting:
                await subscription._attach(client)


async def _answer(
    message: Msg, method: Method[Request, Any], handler: Callable[[Request], Awaitable[Message]]
) -> None:
    answer: Message | BusError
    try:
        request = method.request.FromString(message.data)
    except DecodeError:
        answer = BusError(Code.INVALID, f"the request is not a {method.request.__name__}")
    else:
        try:
            answer = await handler(request)
        except BusError as error:
            answer = error
        except Exception:
            _log.exception("a request failed", method=method.name)
            answer = BusError(Code.INTERNAL, f"{method.server} failed; its log says why")
    await _reply(message, method, answer)


async def _reply(message: Msg, method: Method[Any, Any], answer: Message | BusError) -> None:
    if not message.reply:
        return
    send = functools.partial(message._client.publish, message.reply)
    try:
        if isinstance(answer, BusError):
            await send(answer.serialize(), headers={_ERROR_HEADER: answer.code.word})
        else:
            await send(answer.SerializeToString())
    except nats.errors.MaxPayloadError:
        await _reply(
            message, method, BusError(Code.INVALID, "the answer is too large; ask for less")
        )
    except (OSError, nats.errors.Error):
        _REQUESTS.labels(method.name, "unsent").inc()
    else:
        _REQUESTS.labels(
            method.name, answer.code.word if isinstance(answer, BusError) else "ok"
        ).inc()
