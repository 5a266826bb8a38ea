from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import AfterValidator, Field

from fieldloom.bus import Bus
from fieldloom.durations import parse_duration
from fieldloom_ui_gateway._lock_shape import Lock
from fieldloom_ui_gateway._locks import BlockName, Locks
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
)

MAX_REASON = 1000

_Block = Annotated[str, Query(description="Without it, the whole device.")]


def _check_duration(text: str) -> str:
    if not 1 <= parse_duration(text) <= 8 * 3600:
        raise ValueError("expected a duration from 1s to 8h")
    return text


class Locking(Body):
    reason: str = Field("", max_length=MAX_REASON, description="Shown to whoever is locked out.")
    duration: Annotated[str, Field(max_length=40), AfterValidator(_check_duration)] = "15min"


class LockPage(Page[Lock]):
    pass


def lock_routes(bus: Bus) -> APIRouter:
    router, locks = APIRouter(prefix="/locks", tags=["locks"]), Locks(bus)

    @router.get("")
    async def list_locks(
        caller: Calling,
        site: OnlySite = None,
        tag: Annotated[str | None, Query(description="Only those of this device.")] = None,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> LockPage:
        """The locks that stand now."""
        page = await locks.page(caller, site, tag, cursor, limit)
        return LockPage(items=list(map(Lock.of, page.locks)), next=page.next_cursor or None)

    @router.put("/{site}/{tag}")
    async def take_lock(
        caller: Calling,
        computer: Computer,
        site: str,
        tag: str,
        block: _Block = "",
        given: Locking | None = None,
    ) -> Lock:
        """Takes a lock, or renews one's own. Needs the role engineer. 409 names another holder."""
        given = given or Locking(reason="")
        name, seconds = BlockName(site, tag, block), parse_duration(given.duration)
        return Lock.of(await locks.take(caller, computer, name, given.reason, seconds))

    @router.delete("/{site}/{tag}", status_code=204)
    async def release_lock(
        caller: Calling,
        computer: Computer,
        site: str,
        tag: str,
        block: _Block = "",
        force: Annotated[bool, Query(alias="break", description="Also another's lock.")] = False,
        reason: Annotated[str, Query(max_length=MAX_REASON)] = "",
    ) -> None:
        """Gives one's own lock back. Breaking one needs the role admin, and aborts its method."""
        await locks.release(caller, computer, BlockName(site, tag, block), reason, force=force)

    return router
