"""The monitored items of a subscription. The handle of each is the place of its point."""

import asyncio
import math
from collections.abc import Callable, Iterable, Sequence, Set

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from fieldloom_rtu_edge._opcua._address_space import AddressSpace, one_for_each
from fieldloom_rtu_edge._opcua._points import Point
from fieldloom_rtu_edge._opcua._quality import refusal, refusal_of
from fieldloom_rtu_edge._opcua._samples import OutdatedError
from fieldloom_rtu_edge._opcua._session import ServiceError, Session

_SHORTEST_QUEUE = 32
"""A server that reports by exception may have several changes in one sampling interval."""
_LONGEST_QUEUE = 1000
_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 30.0
_AUDIT_S = 10.0


class Items:
    def __init__(
        self,
        session: Session,
        space: AddressSpace,
        points: Sequence[Point],
        warn: Callable[..., None],
    ) -> None:
        self._session = session
        self._space = space
        self._points = points
        self._warn = warn
        self._subscription = 0
        self._interval_s = 0.0
        self._monitored: dict[int, ua.NodeId] = {}
        self._item_ids: dict[int, int] = {}
        self._written: set[Point] = set()
        self._has_written = asyncio.Event()

    async def inspect(self, handles: Iterable[int]) -> dict[int, ua.NodeId]:
        """The nodes that are worth monitoring. The other points are told why not."""
        nodes: dict[int, ua.NodeId] = {}
        for handle in handles:
            point = self._points[handle]
            if (node := self._space.find(point.node)) is None:
                point.refuse(refusal(f"the server has no namespace {point.node.namespace}"))
            else:
                nodes[handle] = node
        found = await self._space.inspect(list(nodes.values()))
        for handle, traits in zip(list(nodes), found, strict=True):
            if traits.refusal is None:
                self._points[handle].describe(traits.kind, traits.unit)
            else:
                self._points[handle].refuse(traits.refusal)
                del nodes[handle]
        return nodes

    async def start(
        self,
        subscription: int,
        interval_s: float,
        nodes: dict[int, ua.NodeId],
        extras: Sequence[ua.NodeId],
    ) -> None:
        """`extras` get the handles after the last point's, and go last: the server may be full."""
        self._subscription, self._interval_s = subscription, interval_s
        await self._monitor(nodes | dict(enumerate(extras, len(self._points))))

    async def retry_refused(self) -> None:
        """A node may be added, or opened to us, while the server runs."""
        pause_s = _FIRST_RETRY_S
        while refused := [n for n in range(len(self._points)) if n not in self._monitored]:
            await asyncio.sleep(pause_s)
            await self._monitor(await self.inspect(refused))
            pause_s = min(2 * pause_s, _LONGEST_RETRY_S)

    async def audit(self) -> None:
        """Some servers say nothing when a node is deleted or gets another unit."""
        while True:
            for handles in list(self._space.portions(list(self._monitored))) or [[]]:
                await asyncio.sleep(_AUDIT_S)
                found = await self._space.inspect([self._monitored[handle] for handle in handles])
                for handle, traits in zip(handles, found, strict=True):
                    point = self._points[handle]
                    if traits.refusal is not None:
                        raise OutdatedError("a node has gone, or has changed its type")
                    if point.has_servers_unit and traits.unit not in (None, point.info.unit):
                        raise OutdatedError("the unit of a node has changed")

    def sample_again(self, points: Set[Point]) -> None:
        """After a write. Those that are sampled for each message need nothing."""
        self._written |= {point for point in points if point.period_s > self._interval_s}
        if self._written:
            self._has_written.set()

    async def follow_writes(self) -> None:
        """A new item starts with the present value.

        A plain read would not do: if the node then went back to the value that the server had last
        sampled, no change would ever be sent.
        """
        while True:
            await self._has_written.wait()
            self._has_written.clear()
            written, self._written = self._written, set()
            nodes = {h: node for h, node in self._monitored.items() if self._points[h] in written}
            before = {handle: self._item_ids[handle] for handle in nodes}
            await self._monitor(nodes)
            replaced = [item for handle, item in before.items() if self._item_ids[handle] != item]
            for portion in self._space.portions(replaced):
                request = ua.DeleteMonitoredItemsParameters(self._subscription, list(portion))
                with self._session.asking("to stop monitoring nodes"):
                    await self._session.services.delete_monitored_items(request)
            await asyncio.sleep(self._interval_s)

    async def _monitor(self, nodes: dict[int, ua.NodeId]) -> None:
        for handles in self._space.portions(list(nodes)):
            request = ua.CreateMonitoredItemsParameters(
                SubscriptionId=self._subscription,
                TimestampsToReturn=ua.TimestampsToReturn.Both,
                ItemsToCreate=[self._item(handle, nodes[handle]) for handle in handles],
            )
            try:
                with self._session.asking("to monitor nodes"):
                    answers = await self._session.services.create_monitored_items(request)
            except ServiceError as error:
                if error.name != "BadTooManyMonitoredItems":
                    raise
                full = ua.StatusCode(ua.UInt32(StatusCodes.BadTooManyMonitoredItems))
                answers = [ua.MonitoredItemCreateResult(full)] * len(handles)
            for handle, answer in zip(handles, one_for_each(answers, handles), strict=True):
                if handle < len(self._points):
                    self._note(handle, nodes[handle], answer)

    def _item(self, handle: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        period_s = self._points[handle].period_s if handle < len(self._points) else self._interval_s
        # Room for every change in the longest silence that the subscription outlives.
        room = math.ceil((self._interval_s + self._session.timeout_s) / max(period_s, 0.01)) + 1
        return ua.MonitoredItemCreateRequest(
            ItemToMonitor=ua.ReadValueId(NodeId=node, AttributeId=AttributeIds.Value),
            MonitoringMode=ua.MonitoringMode.Reporting,
            RequestedParameters=ua.MonitoringParameters(
                ClientHandle=handle,
                SamplingInterval=period_s * 1000,
                QueueSize=min(max(room, _SHORTEST_QUEUE), _LONGEST_QUEUE),
                DiscardOldest=True,
            ),
        )

    def _note(self, handle: int, node: ua.NodeId, answer: ua.MonitoredItemCreateResult) -> None:
        point = self._points[handle]
        if answer.StatusCode.is_bad():
            if handle not in self._monitored:
                point.refuse(refusal_of(answer.StatusCode.value))
            return
        self._monitored[handle], self._item_ids[handle] = node, answer.MonitoredItemId
        sampling_s = answer.RevisedSamplingInterval / 1000
        if sampling_s > 1.1 * max(point.period_s, self._interval_s):
            self._warn(
                "the server samples less often than asked",
                first_node=str(point.node),
                every_s=sampling_s,
            )
