"""Which requests read a set of fields, given what the device has refused so far."""

import copy
import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

from fieldloom.modbus._decoding import Decoder, compile_decoder
from fieldloom.modbus._field import Field
from fieldloom.modbus._tables import MAX_READ_BITS, MAX_READ_REGISTERS, Table
from fieldloom.readings import PointInfo


@dataclass(frozen=True, slots=True)
class ReadLimits:
    max_registers: int = MAX_READ_REGISTERS
    max_bits: int = MAX_READ_BITS
    max_gap: int = 8
    """How many unwanted registers in a row a read may cover; in a bit table, 16 times as many."""

    def __post_init__(self) -> None:
        if not 1 <= self.max_registers <= MAX_READ_REGISTERS:
            raise ValueError(f"a read takes 1 to {MAX_READ_REGISTERS} registers")
        if not 1 <= self.max_bits <= MAX_READ_BITS:
            raise ValueError(f"a read takes 1 to {MAX_READ_BITS} bits")
        if self.max_gap < 0:
            raise ValueError("a gap cannot be negative")


@dataclass(frozen=True, slots=True)
class Read:
    """One request."""

    table: Table
    offset: int
    count: int
    fields: tuple[Field, ...] = dataclasses.field(hash=False)
    """By offset, then by width, then in the order they were given."""
    decode: Decoder = dataclasses.field(compare=False, repr=False)
    """From the reply's payload to a value for each field, `None` where there is no value.

    Raises `PayloadError` for a payload of the wrong length.
    """

    @property
    def points(self) -> tuple[PointInfo, ...]:
        return tuple(field.info for field in self.fields)

    @property
    def divisible(self) -> bool:
        """If not, a refusal of this read is a refusal of its fields."""
        return _span(self.fields[0]) != _span(self.fields[-1])


class _Span(NamedTuple):
    """What is never divided: the place of a field, which others may share."""

    table: Table
    offset: int
    end: int


class _Refusal(NamedTuple):
    spans: frozenset[_Span]
    cuts: frozenset[_Span]
    """The spans that each start a new read because of it."""


def _span(field: Field) -> _Span:
    return _Span(field.table, field.offset, field.end)


class ReadPlan:
    """Every field in exactly one of `reads`. A plan never changes: learning gives a new one.

    Reads that learning leaves alone are the same objects in the new plan.
    """

    def __init__(self, fields: Iterable[Field], limits: ReadLimits | None = None) -> None:
        self._limits = limits or ReadLimits()
        self._fields: dict[_Span, list[Field]] = {}
        for field in sorted(fields, key=_span):
            if field.count > self._limits.max_registers:
                raise ValueError(f"{field.name} takes more registers than one read may")
            self._fields.setdefault(_span(field), []).append(field)
        self._refusals: frozenset[_Refusal] = frozenset()
        self._refused: frozenset[_Span] = frozenset()
        # The first boundaries are kept, so that a refusal cannot shift the reads after it.
        self._starts = frozenset(run[0] for run in self._runs(frozenset()))
        self._reads: dict[tuple[_Span, ...], Read] = {}
        self._arrange()

    @property
    def refused(self) -> tuple[Field, ...]:
        """The fields that the device refuses even alone. Each keeps a read of its own."""
        return tuple(field for span in sorted(self._refused) for field in self._fields[span])

    def after_refusal(self, read: Read) -> Self:
        """The plan to follow once the device has answered `read` with exception 2.

        A read that bridged gaps is cut at each of them, and one without gaps is halved. `read`
        may come from an earlier plan for the same fields. Gives this plan if nothing is new.
        """
        spans = sorted(set(map(_span, read.fields)))
        if not self._refused.isdisjoint(spans):
            return self
        if len(spans) == 1:
            # The culprit explains the refusals on the way to it, so its neighbours join again.
            unexplained = (each for each in self._refusals if spans[0] not in each.spans)
            return self._knowing(frozenset(unexplained), self._refused | {spans[0]})
        cuts = frozenset(_after_gaps(spans)) or frozenset({spans[len(spans) // 2]})
        refusal = _Refusal(frozenset(spans), cuts)
        if refusal in self._refusals:
            return self
        return self._knowing(self._refusals | {refusal}, self._refused)

    def after_answer(self, read: Read) -> Self:
        """The plan to follow once the device has answered `read` with data. Cheap to call.

        A field that was refused only for a while, say during start-up, joins its neighbours again.
        """
        if not self._refused or (span := _span(read.fields[0])) not in self._refused:
            return self
        return self._knowing(self._refusals, self._refused - {span})

    def _knowing(self, refusals: frozenset[_Refusal], refused: frozenset[_Span]) -> Self:
        plan = copy.copy(self)
        plan._refusals, plan._refused = refusals, refused
        plan._arrange()
        return plan

    def _arrange(self) -> None:
        starts = self._starts.union(*(refusal.cuts for refusal in self._refusals))
        known = self._reads
        self._reads = {run: known.get(run) or self._read(run) for run in self._runs(starts)}
        self.reads: tuple[Read, ...] = tuple(self._reads.values())

    def _runs(self, starts: frozenset[_Span]) -> Iterator[tuple[_Span, ...]]:
        run: list[_Span] = []
        end = 0
        for span in self._fields:
            if run and (span in starts or not self._joins(run, end, span)):
                yield tuple(run)
                run, end = [], 0
            run.append(span)
            end = max(end, span.end)
        if run:
            yield tuple(run)

    def _joins(self, run: list[_Span], end: int, span: _Span) -> bool:
        if span.table is not run[0].table or span in self._refused or run[0] in self._refused:
            return False
        longest, widest_gap = self._limits.max_registers, self._limits.max_gap
        if span.table.holds_bits:
            longest, widest_gap = self._limits.max_bits, widest_gap * 16
        return span.offset - end <= widest_gap and span.end - run[0].offset <= longest

    def _read(self, run: tuple[_Span, ...]) -> Read:
        fields = tuple(field for span in run for field in self._fields[span])
        table, offset, _ = run[0]
        count = max(span.end for span in run) - offset
        return Read(table, offset, count, fields, compile_decoder(fields, offset, count))


def _after_gaps(spans: list[_Span]) -> Iterator[_Span]:
    end = spans[0].end
    for span in spans:
        if span.offset > end:
            yield span
        end = max(end, span.end)
