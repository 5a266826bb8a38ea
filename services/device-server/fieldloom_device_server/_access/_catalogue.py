"""Descriptions by their id: fetched when needed, and stored so that they outlast their RTU."""

import asyncio
import contextlib
import time
from collections import OrderedDict

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.descriptions import AnyDescription, PackedDescriptionError, unpack_description
from fieldloom.v1.devices_pb2 import ReadDescriptionRequest, SaveDescriptionRequest
from fieldloom_device_server._directory import Directory, Rtu

_MOST_PARAMETERS = 200_000
_LEAST_WEIGHT = 400
"""What a small description counts as, since its picture and methods take room too."""
_FETCH_TIMEOUT_S = 2.0
_LOOK_S = 0.5
_LONGEST_PAUSE_S = 10.0

_log = structlog.get_logger()


class Catalogue:
    def __init__(self, bus: Bus, directory: Directory) -> None:
        self._bus = bus
        self._directory = directory
        self._kept: OrderedDict[str, AnyDescription] = OrderedDict()
        self._loading: dict[str, asyncio.Task[AnyDescription]] = {}

    async def get(self, id_: str, rtu: Rtu | None) -> AnyDescription:
        if (description := self._kept.get(id_)) is not None:
            self._kept.move_to_end(id_)
            return description
        if id_ not in self._loading:
            self._loading[id_] = task = asyncio.create_task(self._load(id_, rtu))
            task.add_done_callback(lambda _: self._loaded(id_))
        return await asyncio.shield(self._loading[id_])

    async def store(self, description: AnyDescription) -> None:
        request = SaveDescriptionRequest(id=description.id, packed=description.packed)
        try:
            await self._bus.request(methods.SAVE_DESCRIPTION, request)
        except BusError as error:
            # Two builds of zlib can compress the same content differently.
            if error.code is not Code.CONFLICT:
                raise

    async def keep_stored(self) -> None:
        """Whether or not anyone asks for them."""
        stored: set[str] = set()
        seen, pause_s = None, _LOOK_S
        while True:
            await asyncio.sleep(pause_s)
            if seen == (revision := self._directory.revision):
                continue
            now = time.monotonic()
            rtus = sorted(self._directory.rtus, key=lambda rtu: rtu.is_alive(now))
            used = {d.description_id: rtu for rtu in rtus for d in rtu.devices.values()}
            used.pop("", None)
            stored &= used.keys()
            for id_ in used.keys() - stored:
                with contextlib.suppress(BusError):
                    await self._make_sure_of(id_, used[id_])
                    stored.add(id_)
            if len(stored) == len(used):
                seen, pause_s = revision, _LOOK_S
            else:
                pause_s = min(pause_s + _LOOK_S, _LONGEST_PAUSE_S)

    async def _make_sure_of(self, id_: str, rtu: Rtu) -> None:
        try:
            await self._bus.request(methods.READ_DESCRIPTION, ReadDescriptionRequest(id=id_))
        except BusError as error:
            if error.code is not Code.NOT_FOUND:
                raise
            await self.store(await self.get(id_, rtu))

    async def _load(self, id_: str, rtu: Rtu | None) -> AnyDescription:
        sources = [methods.READ_DESCRIPTION]
        if rtu is not None and rtu.is_alive(time.monotonic()):
            sources.insert(0, methods.RTU_READ_DESCRIPTION.at(rtu.site, rtu.name))
        causes = []
        for source in sources:
            try:
                answer = await self._bus.request(
                    source, ReadDescriptionRequest(id=id_), timeout=_FETCH_TIMEOUT_S
                )
                description = await asyncio.to_thread(unpack_description, answer.packed)
            except (BusError, PackedDescriptionError) as error:
                causes.append(str(error))
                continue
            if description.id == id_:
                return description
            causes.append(f"{source.server} gave another one than was asked for")
            _log.warning("a description does not match its id", id=id_, source=source.server)
        raise BusError(
            Code.UNAVAILABLE, f"the device's description is not at hand: {'; '.join(causes)}"
        )

    def _loaded(self, id_: str) -> None:
        task = self._loading.pop(id_)
        if task.cancelled() or task.exception() is not None:
            return
        self._kept[id_] = task.result()
        weight = sum(map(_weight, self._kept.values()))
        while weight > _MOST_PARAMETERS and len(self._kept) > 1:
            weight -= _weight(self._kept.popitem(last=False)[1])


def _weight(description: AnyDescription) -> int:
    return max(len(description.parameters), _LEAST_WEIGHT)
