"""What is wrong with a stretch of a chained log. No database."""

from typing import NamedTuple

from fieldloom.v1 import logs_pb2 as pb
from fieldloom_db_server._chain import START, Head


class Link(NamedTuple):
    """A row, as far as the chain goes."""

    number: int
    previous: bytes
    hash: bytes
    sound: bool = True
    """Its columns give its hash."""
    label: str = ""


FIRST = Link(0, START, START)


class Inspection:
    """Takes rows in the order of their numbers. `last` is the chain's end so far."""

    def __init__(self, log: str, head: Head | None, last: Link) -> None:
        self._log = log
        self._head = head
        self._number_of = {last.hash: last.number}
        self.last = last
        self.damage: list[pb.Damage] = []

    def take(self, row: Link) -> None:
        if row.number < 1 or (self._head is not None and row.number > self._head.number):
            self._report(pb.DAMAGE_KIND_INSERTED, row.number, row.number, "inserted", row.label)
            return
        self._follow(row)
        if not row.sound:
            self._report(pb.DAMAGE_KIND_CHANGED, row.number, row.number, "changed", row.label)
        self._number_of.setdefault(row.hash, row.number)
        self.last = row

    def finish(self) -> None:
        if self._head is None:
            text = f"{self._log}: the record of its last row was removed, and rows may be missing"
            self.damage.append(pb.Damage(log=self._log, kind=pb.DAMAGE_KIND_REMOVED, text=text))
        else:
            self._follow(Link(self._head.number + 1, self._head.hash, b""))

    def _follow(self, row: Link) -> None:
        last = self.last
        if row.previous == last.hash and row.sound:
            return
        if row.sound and (fork := self._number_of.get(row.previous)) is not None:
            self.damage = [damage for damage in self.damage if damage.first <= fork]
            self._report(pb.DAMAGE_KIND_INSERTED, fork + 1, last.number, "inserted", last.label)
        elif row.number > last.number + 1:
            self._report(pb.DAMAGE_KIND_REMOVED, last.number + 1, row.number - 1, "removed")
        elif row.sound and last.sound:
            number, *_, label = last if last.number else row
            self._report(pb.DAMAGE_KIND_CHANGED, number, number, "changed and hashed anew", label)

    def _report(
        self, kind: "pb.DamageKind.ValueType", first: int, last: int, fate: str, label: str = ""
    ) -> None:
        if first == last:
            text = f"row {first} was {fate}" + (f" ({label})" if label else "")
        else:
            text = f"rows {first} to {last} were {fate}"
        self.damage.append(
            pb.Damage(log=self._log, kind=kind, first=first, last=last, text=f"{self._log}: {text}")
        )
