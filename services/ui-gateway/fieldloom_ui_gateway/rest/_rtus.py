from collections import Counter
from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from fieldloom.health import Health
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._tree import ChannelBranch, RtuBranch
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
    Time,
    optional_time,
)
from fieldloom_ui_gateway.rest._status import Status

_Counts = Annotated[
    dict[str, int], Field(description="For each health, how many of the devices below have it.")
]


class Channel(BaseModel):
    name: str
    url: str
    writable: bool
    problem: str | None = Field(description="Why it cannot be opened.")

    @classmethod
    def of(cls, channel: pb.Channel, **more: object) -> Self:
        return cls(
            name=channel.name,
            url=channel.url,
            writable=channel.writable,
            problem=channel.problem or None,
            **more,
        )


class _RtuItself(BaseModel):
    site: str
    name: str
    answering: bool = Field(description="If not, the rest is what was last known.")
    heard: Time | None
    problem: str | None = Field(description="Why its site file, as it now stands, is not in force.")

    @classmethod
    def of(cls, rtu: pb.Rtu, **more: object) -> Self:
        return cls(
            site=rtu.site,
            name=rtu.name,
            answering=rtu.answering,
            heard=optional_time(rtu.heard_us),
            problem=rtu.problem or None,
            **more,
        )


class Rtu(_RtuItself):
    channels: list[Channel]


class RtuPage(Page[Rtu]):
    pass


class SubDeviceNode(Status):
    tag: str
    model: str
    gateway: str | None

    @classmethod
    def of(cls, device: pb.Device, **more: object) -> Self:
        gateway = device.gateway or None
        return cls.of_status(
            device.status, tag=device.tag, model=device.model, gateway=gateway, **more
        )


class DeviceNode(SubDeviceNode):
    devices: list[SubDeviceNode] = Field(description="Those behind it, if it is a gateway.")


class ChannelNode(Channel):
    counts: _Counts
    devices: list[DeviceNode]


class RtuNode(_RtuItself):
    counts: _Counts
    channels: list[ChannelNode]


class Hierarchy(BaseModel):
    site: str
    counts: _Counts
    rtus: list[RtuNode]


def _counts(healths: Counter[Health]) -> dict[str, int]:
    return {health.word: healths[health] for health in Health}


def _channel_node(branch: ChannelBranch) -> ChannelNode:
    devices = [
        DeviceNode.of(one.device, devices=list(map(SubDeviceNode.of, one.behind)))
        for one in branch.branches()
    ]
    return ChannelNode.of(branch.channel, counts=_counts(branch.healths()), devices=devices)


def _rtu_node(branch: RtuBranch) -> RtuNode:
    channels = list(map(_channel_node, branch.channels.values()))
    return RtuNode.of(branch.rtu, counts=_counts(branch.healths()), channels=channels)


def rtu_routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(tags=["rtus"])

    @router.get("/rtus")
    async def list_rtus(
        caller: Calling, site: OnlySite = None, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> RtuPage:
        """By site and name, also those that do not answer."""
        page = await fleet.rtus(caller, site, cursor, limit)
        items = [Rtu.of(rtu, channels=list(map(Channel.of, rtu.channels))) for rtu in page.rtus]
        return RtuPage(items=items, next=page.next_cursor or None)

    @router.delete("/rtus/{site}/{rtu}", status_code=204)
    async def forget_rtu(caller: Calling, computer: Computer, site: str, rtu: str) -> None:
        """Takes it and its devices off the lists. Needs the role engineer. 409 if it answers."""
        await fleet.forget_rtu(caller, computer, site, rtu)

    @router.get("/hierarchy/{site}")
    async def get_hierarchy(
        caller: Calling,
        site: str,
        rtu: Annotated[str | None, Query(description="Only this RTU.")] = None,
    ) -> Hierarchy:
        """RTUs, channels, gateways and devices as a tree, of at most 10,000 devices."""
        branches = await fleet.tree(caller, site, rtu)
        return Hierarchy(
            site=branches[0].rtu.site,
            counts=_counts(sum((branch.healths() for branch in branches), Counter())),
            rtus=list(map(_rtu_node, branches)),
        )

    return router
