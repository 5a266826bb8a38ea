"""Block locks, as far as a caller may see or hold them."""

from typing import NamedTuple

from fieldloom.bus import Bus, methods
from fieldloom.v1 import locks_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_ui_gateway.access import Caller, Role, checked_part

_TAKE_TIMEOUT_S = 15.0


class BlockName(NamedTuple):
    site: str
    tag: str
    block: str
    """Empty for the whole device."""

    def checked(self, caller: Caller, role: Role) -> "BlockName":
        caller.require(role, checked_part(self.site, "site"))
        block = self.block and checked_part(self.block, "block")
        return BlockName(self.site, checked_part(self.tag, "tag"), block)


class Locks:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def page(
        self, caller: Caller, site: str | None, tag: str | None, cursor: str, limit: int
    ) -> pb.ListLocksResponse:
        sites, all_sites = caller.sites(Role.VIEWER, site)
        request = pb.ListLocksRequest(
            sites=sites,
            all_sites=all_sites,
            tag="" if tag is None else checked_part(tag, "tag"),
            cursor=cursor,
            limit=limit,
        )
        return await self._bus.request(methods.LIST_LOCKS, request)

    async def take(
        self, caller: Caller, computer: str, name: BlockName, reason: str, seconds: float
    ) -> pb.BlockLock:
        site, tag, block = name.checked(caller, Role.ENGINEER)
        actor = Actor(user=caller.user.name, computer=computer, reason=reason)
        request = pb.TakeLockRequest(
            site=site, tag=tag, block=block, actor=actor, duration_ms=round(seconds * 1000)
        )
        return (await self._bus.request(methods.LOCK_BLOCK, request, timeout=_TAKE_TIMEOUT_S)).lock

    async def release(
        self, caller: Caller, computer: str, name: BlockName, reason: str, *, force: bool
    ) -> None:
        """One who has lost the role engineer since can still give a lock back."""
        site, tag, block = name.checked(caller, Role.ADMIN if force else Role.VIEWER)
        actor = Actor(user=caller.user.name, computer=computer, reason=reason)
        request = pb.ReleaseLockRequest(site=site, tag=tag, block=block, actor=actor, force=force)
        await self._bus.request(methods.RELEASE_LOCK, request)
