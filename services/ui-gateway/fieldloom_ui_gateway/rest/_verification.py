import re
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from fieldloom.bus import BusError, Code
from fieldloom.v1 import logs_pb2 as pb
from fieldloom_ui_gateway._transactions import TransactionLog
from fieldloom_ui_gateway.rest._shapes import Calling, Cursor, Page

_KindWord = Literal["changed", "removed", "inserted", "rewritten"]

_KINDS: dict[int, _KindWord] = {
    pb.DAMAGE_KIND_REMOVED: "removed",
    pb.DAMAGE_KIND_INSERTED: "inserted",
    pb.DAMAGE_KIND_REWRITTEN: "rewritten",
}
_HEAD = re.compile(r"(transactions|audit):([0-9]{1,18}):([0-9a-f]{64})")


class Damage(BaseModel):
    log: str = Field(description="`transactions` or `audit`.")
    kind: _KindWord
    first: int = Field(description="The number of the first row that it concerns.")
    last: int
    text: str

    @classmethod
    def of(cls, damage: pb.Damage) -> Self:
        kind = _KINDS.get(damage.kind, "changed")
        return cls(
            log=damage.log, kind=kind, first=damage.first, last=damage.last, text=damage.text
        )


class Verification(Page[Damage]):
    intact: bool | None = Field(description="Null while there is more to check, and no damage.")
    rows_checked: int = Field(description="On this page and those before it.")
    heads: list[str] = Field(description="On the last page: `LOG:NUMBER:HASH` for each log.")


def verification_routes(log: TransactionLog) -> APIRouter:
    router = APIRouter(tags=["audit"])

    @router.get("/audit/verify")
    async def verify_logs(
        caller: Calling,
        head: Annotated[
            list[str] | None,
            Query(max_length=20, description="One of the `heads` of an earlier check. Repeatable."),
        ] = None,
        cursor: Cursor = "",
    ) -> Verification:
        """Check the transactions and the audit log for changed, removed and inserted rows.

        A page is a few seconds of work. Needs the role engineer at every site.
        """
        step = await log.verify(caller, list(map(_parse_head, head or ())), cursor)
        undecided = step.next_cursor and not step.damage_count
        return Verification(
            items=list(map(Damage.of, step.damage)),
            next=step.next_cursor or None,
            intact=None if undecided else not step.damage_count,
            rows_checked=step.rows_checked,
            heads=[f"{end.log}:{end.number}:{end.hash.hex()}" for end in step.heads],
        )

    return router


def _parse_head(text: str) -> pb.LogHead:
    if (match := _HEAD.fullmatch(text.strip().lower())) is None:
        raise BusError(
            Code.INVALID,
            "head: expected one as an earlier check gave it: 'transactions' or 'audit', "
            "a row's number and 64 hexadecimal digits, with colons between",
        )
    return pb.LogHead(log=match[1], number=int(match[2]), hash=bytes.fromhex(match[3]))
