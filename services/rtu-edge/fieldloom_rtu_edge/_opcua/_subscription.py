"""One subscription for all the nodes of a channel, followed message by message."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeAlias

import structlog
from asyncua import ua
from asyncua.ua.object_ids import ObjectIds
from prometheus_client import Counter

from fieldloom.clock import SECOND_US, now_us
from fieldloom.site import Channel
from fieldloom.tasks import stop_tasks
from fieldloom_rtu_edge._failures import GarbledError, NoConnectionError
from fieldloom_rtu_edge._opcua._access import Access
from fieldloom_rtu_edge._opcua._address_space import (
    NAMESPACES,
    AddressSpace,
    namespaces_in,
)
from fieldloom_rtu_edge._opcua._items import Items
from fieldloom_rtu_edge._opcua._points import Point
from fieldloom_rtu_edge._opcua._quality import SEMANTICS_CHANGED, has_overflowed, name_of
from fieldloom_rtu_edge._opcua._requests import Requests
from fieldloom_rtu_edge._opcua._samples import Beat, OutdatedError, Sample
from fieldloom_rtu_edge._opcua._session import LIFE_S, Session, connected
from fieldloom_rtu_edge._opcua._times import ServerClock
from fieldloom_rtu_edge._opcua._values import code_of, micros, plain, sample_of

Changes: TypeAlias = list[tuple[Point, Sample]]

_SHORTEST_INTERVAL_S = 0.05
_LONGEST_INTERVAL_S = 5.0
"""Even if every period is an hour, a dead link is to be noticed soon."""
_MOST_STRETCHED_S = 600.0
_MOST_CHANGES_A_MESSAGE = 1000
"""Decoding one holds up the other channels."""
_STATE = ua.NodeId(ua.Int32(ObjectIds.Server_ServerStatus_State))
_STATES = {state.value: state.name for state in ua.ServerState}

_OVERFLOWS = Counter(
    "fieldloom_opcua_overflows", "Times that a server dropped changes of a node", ["channel"]
)


class Subscriber:
    def __init__(
        self,
        channel: Channel,
        access: Access,
        points: Sequence[Point],
        deliver: Callable[[Changes, Beat], None],
    ) -> None:
        self._channel = channel
        self._access = access
        self._points = points
        self._deliver = deliver
        shortest_s = min((point.period_s for point in points), default=_LONGEST_INTERVAL_S)
        self._wanted_s = min(max(shortest_s, _SHORTEST_INTERVAL_S), _LONGEST_INTERVAL_S)
        self._log = structlog.get_logger().bind(channel=channel.name)
        self._warned: set[str] = set()
        self.requests: Requests | None = None
        """While the subscription runs."""

    async def follow(self) -> NoReturn:
        """Connect, subscribe and deliver, until it raises `WireError` or `OutdatedError`."""
        async with connected(self._channel.url, self._channel.timeout, self._access) as session:
            space = await AddressSpace.of(session)
            _check_state(plain((await space.read([_STATE]))[0]))
            items = Items(session, space, self._points, self._warn)
            usable = await items.inspect(range(len(self._points)))
            number, interval_s = await self._subscribe(session)
            await items.start(number, interval_s, usable, extras=[_STATE, NAMESPACES])
            jobs = (items.retry_refused, items.audit, items.follow_writes)
            chores = [asyncio.create_task(job()) for job in jobs]
            self.requests = Requests(session, space, items)
            try:
                await self._listen(session, space, interval_s, chores)
            finally:
                self.requests = None
                await stop_tasks(chores)
                await asyncio.gather(*chores, return_exceptions=True)  # They met the same end.

    async def _subscribe(self, session: Session) -> tuple[int, float]:
        """Each interval brings a message, if only to say that nothing has changed."""
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=self._wanted_s * 1000,
            RequestedLifetimeCount=math.ceil(LIFE_S / self._wanted_s),
            RequestedMaxKeepAliveCount=1,
            MaxNotificationsPerPublish=_MOST_CHANGES_A_MESSAGE,
            PublishingEnabled=True,
        )
        with session.asking("a subscription"):
            given = await session.services.create_subscription(wanted, callback=id)
        interval_s = given.RevisedPublishingInterval / 1000 * max(given.RevisedMaxKeepAliveCount, 1)
        if not 0 <= interval_s <= _MOST_STRETCHED_S:
            raise GarbledError(f"the server would send a message only every {interval_s:g} s")
        if interval_s > 1.1 * self._wanted_s:
            self._warn("the server publishes less often than asked", every_s=interval_s)
        return given.SubscriptionId, interval_s

    async def _listen(
        self,
        session: Session,
        space: AddressSpace,
        interval_s: float,
        chores: list[asyncio.Task[None]],
    ) -> NoReturn:
        clock, complete_us = ServerClock(), now_us()
        receipts: list[ua.SubscriptionAcknowledgement] = []
        expected: int | None = None
        while True:
            asked_us = now_us()
            with session.asking("the next message"):
                async with asyncio.timeout(interval_s + session.timeout_s):
                    response = await session.services.publish(receipts)
                response.ResponseHeader.ServiceResult.check()
            received_us, result = now_us(), response.Parameters
            message = result.NotificationMessage
            # Either may have been set when the response was begun, not when it was sent.
            stamps = (response.ResponseHeader.Timestamp, message.PublishTime)
            sent_us = clock.note(max(micros(each) or 0 for each in stamps), asked_us, received_us)
            if abs(clock.shift_us) > 5 * SECOND_US:
                ahead_s = round(-clock.shift_us / SECOND_US)
                self._warn("the server's clock is off; its times are corrected", ahead_s=ahead_s)

            # A keep-alive carries the number of the next message, and uses none up.
            number, notifications = message.SequenceNumber, message.NotificationData or []
            if expected is not None and number > expected:
                raise OutdatedError("a message of the subscription was lost")
            receipts = []
            if notifications:
                expected = number % 0xFFFF_FFFF + 1
                receipts = [ua.SubscriptionAcknowledgement(result.SubscriptionId, number)]

            changes, outdated = self._unpack(notifications, space)
            before_us = complete_us
            if not result.MoreNotifications and not outdated:
                complete_us = sent_us
            self._deliver(
                changes,
                Beat(sent_us, received_us, complete_us, before_us, clock.shift_us, interval_s),
            )
            if outdated:
                raise OutdatedError(outdated)
            for chore in filter(asyncio.Task.done, chores):
                chore.result()
            await session.renew_keys_if_due()

    def _unpack(self, notifications: Sequence[object], space: AddressSpace) -> tuple[Changes, str]:
        """The changes, and why the subscription must then start again, if it must."""
        changes: Changes = []
        outdated, count = "", len(self._points)
        for notification in notifications:
            if isinstance(notification, ua.StatusChangeNotification):
                outdated = (
                    f"the server ended the subscription ({name_of(notification.Status.value)})"
                )
            if not isinstance(notification, ua.DataChangeNotification):
                continue
            for item in notification.MonitoredItems or ():
                handle, code = item.ClientHandle, code_of(item.Value)
                if handle == count:
                    _check_state(plain(item.Value))
                elif handle == count + 1:
                    if namespaces_in(plain(item.Value)) not in ([], space.namespaces):
                        # The values beside it may already be those of other nodes.
                        raise OutdatedError("the server's namespaces have changed")
                elif handle < count:
                    point = self._points[handle]
                    if code & SEMANTICS_CHANGED and not point.awaited:
                        outdated = "the unit or range of a node has changed"
                        continue
                    if has_overflowed(code):
                        _OVERFLOWS.labels(self._channel.name).inc()
                        self._warn("the server dropped changes", first_node=str(point.node))
                    changes.append((point, sample_of(item.Value)))
        return changes, outdated

    def _warn(self, event: str, **details: object) -> None:
        if event not in self._warned:
            self._warned.add(event)
            self._log.warning(event, **details)


def _check_state(state: object) -> None:
    """A server that is not running may keep its subscriptions alive, with values that stand."""
    if isinstance(state, int) and state != ua.ServerState.Running:
        raise NoConnectionError(
            f"the server is not running: its state is {_STATES.get(state, state)}"
        )
