"""JetStream: messages that wait on the broker's disk until they are stored."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js.errors import APIError, NotFoundError

from fieldloom.bus import subjects
from fieldloom.bus._bus import Bus
from fieldloom.bus._errors import BusError, Code

_TIMEOUT_S = 5.0


@dataclass(frozen=True)
class Stream:
    """A stream that exists already is left as it is, so an operator may resize it."""

    name: str
    subject: str
    max_bytes: int
    work_queue: bool = True
    """If so, a message stays until its one reader acknowledges it, and a full stream refuses new
    ones, so that the publisher knows of the loss. If not, any number can read, and the oldest
    messages make room."""

    async def ensure(self, jetstream: JetStreamContext) -> None:
        try:
            await jetstream.stream_info(self.name)
        except NotFoundError:
            await jetstream.add_stream(
                name=self.name,
                subjects=[self.subject],
                retention=(
                    api.RetentionPolicy.WORK_QUEUE
                    if self.work_queue
                    else api.RetentionPolicy.LIMITS
                ),
                discard=api.DiscardPolicy.NEW if self.work_queue else api.DiscardPolicy.OLD,
                storage=api.StorageType.FILE,
                max_bytes=self.max_bytes,
            )


SAMPLES = Stream("FL_SAMPLES", subjects.samples(), max_bytes=2**30)
EVENTS = Stream("FL_EVENTS", subjects.events(), max_bytes=2**28, work_queue=False)


@contextlib.contextmanager
def _as_unavailable(stream: Stream) -> Iterator[None]:
    try:
        yield
    except (OSError, nats.errors.Error) as error:
        cause = error.description if isinstance(error, APIError) else str(error)
        raise BusError(Code.UNAVAILABLE, f"stream {stream.name}: {cause or 'no answer'}") from error


class StreamWriter:
    def __init__(self, bus: Bus, stream: Stream) -> None:
        self._bus = bus
        self._stream = stream
        self._ensured_by: Client | None = None

    async def append(self, subject: str, data: bytes, message_id: str) -> None:
        """Return once the broker holds the message.

        After a `BusError` it may or may not: send it again, with the same id.
        """
        client = self._bus._connection.client
        jetstream = client.jetstream(timeout=_TIMEOUT_S)
        ensured, self._ensured_by = self._ensured_by is client, None
        with _as_unavailable(self._stream):
            if not ensured:
                await self._stream.ensure(jetstream)
            await jetstream.publish(subject, data, headers={api.Header.MSG_ID.value: message_id})
        self._ensured_by = client


class Delivery:
    """One message of a stream. It comes again unless it is acknowledged."""

    def __init__(self, message: Msg) -> None:
        self._message = message
        self.subject = message.subject
        self.data = message.data

    async def acknowledge(self) -> None:
        with contextlib.suppress(OSError, nats.errors.Error):
            await self._message.ack()

    async def keep(self) -> None:
        """Say that work on it goes on, so that it is not sent again meanwhile."""
        with contextlib.suppress(OSError, nats.errors.Error):
            await self._message.in_progress()


class StreamReader:
    """A durable consumer. Readers with the same name share the messages."""

    def __init__(self, bus: Bus, stream: Stream, name: str, *, redeliver_s: float = 10) -> None:
        self._bus = bus
        self._stream = stream
        self._config = api.ConsumerConfig(
            durable_name=name, ack_policy=api.AckPolicy.EXPLICIT, ack_wait=redeliver_s
        )
        self._client: Client | None = None
        self._pull: JetStreamContext.PullSubscription | None = None
        self._ensured_at = 0.0

    async def fetch(self, most: int, *, timeout: float = 1.0) -> list[Delivery]:
        """What is waiting now, or else what arrives within `timeout`, which may be nothing."""
        client = self._bus._connection.client
        with _as_unavailable(self._stream):
            pull = await self._bind(client)
            try:
                messages = await pull.fetch(most, timeout=timeout)
            except TimeoutError:
                return []
        return [Delivery(message) for message in messages]

    async def backlog(self) -> int:
        """How many messages are not yet acknowledged."""
        with _as_unavailable(self._stream):
            info = await (await self._bind(self._bus._connection.client)).consumer_info()
        return (info.num_pending or 0) + (info.num_ack_pending or 0)

    async def _bind(self, client: Client) -> JetStreamContext.PullSubscription:
        jetstream = client.jetstream(timeout=_TIMEOUT_S)
        # A deleted consumer looks like an idle one, so make sure of it now and then.
        if self._client is not client or time.monotonic() > self._ensured_at + _TIMEOUT_S:
            await self._stream.ensure(jetstream)
            await jetstream.add_consumer(self._stream.name, self._config)
            self._ensured_at = time.monotonic()
        if self._pull is None or self._client is not client:
            self._pull = await jetstream.pull_subscribe_bind(
                consumer=self._config.durable_name, stream=self._stream.name
            )
            self._client = client
        return self._pull
