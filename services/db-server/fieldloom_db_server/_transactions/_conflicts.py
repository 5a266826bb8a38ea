"""How the transactions of a file fit in between those of the log. No database."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fieldloom.clock import SECOND_US
from fieldloom.v1 import logs_pb2 as pb
from fieldloom_db_server._transactions._change import Change, Source

CLOCK_SLACK_US = 600 * SECOND_US
"""How far the clock of another installation may be ahead."""


class Note(NamedTuple):
    kind: "pb.MergeNoteKind.ValueType"
    theirs: Change
    ours: Change

    @property
    def is_conflict(self) -> bool:
        return self.kind != pb.MERGE_NOTE_KIND_EXPLAINED

    def to_proto(self) -> pb.MergeNote:
        theirs, ours = self.theirs, self.ours
        when = "earlier" if ours.order < theirs.order else "later"
        if self.kind == pb.MERGE_NOTE_KIND_OLD_DIFFERS:
            here = f"the log has {ours.new} for that time"
        else:
            here = f"in the log, {when}, {_deed(ours)}"
        text = f"in the file, {_deed(theirs)}; {here}"
        return pb.MergeNote(
            kind=self.kind, theirs=theirs.to_proto(), ours=ours.to_proto(), text=text
        )


def notes_on(theirs: Sequence[Change], ours: Sequence[Change]) -> Iterator[Note]:
    """For one point: at most one note on each of `theirs`. `ours` holds their neighbours."""
    incoming = {change.id for change in theirs}
    together = sorted([*theirs, *ours], key=lambda change: change.order)
    in_log = [None, *(None if change.id in incoming else change for change in together), None]
    met = False
    for place, change in enumerate(together):
        if change.id in incoming:
            before, after = in_log[place], in_log[place + 2]
            backwards = before and _against_earlier(change, before, met)
            forwards = after and _against_later(change, after)
            # A first value that the log saw arrive soon afterwards is no disagreement.
            seen_later = forwards and not forwards.is_conflict and change.source is Source.INITIAL
            if backwards and backwards.is_conflict and not seen_later:
                yield backwards
            elif note := forwards or backwards:
                yield note
            met = True


def _against_earlier(theirs: Change, ours: Change, met_before: bool) -> Note | None:
    found = theirs.new if theirs.source is Source.INITIAL else theirs.old
    if found.value is None or found.same_as(ours.new):
        return None
    soon = theirs.time_us - ours.time_us <= CLOCK_SLACK_US
    seen_outside = theirs.source is Source.EXTERNAL or (ours.source is Source.EXTERNAL and soon)
    if seen_outside and theirs.new.same_as(ours.new):
        return Note(pb.MERGE_NOTE_KIND_EXPLAINED, theirs, ours)
    both_changed = Source.INITIAL not in (theirs.source, ours.source)
    if both_changed and (met_before or ours.old.same_as(theirs.old)):
        return Note(pb.MERGE_NOTE_KIND_BOTH_CHANGED, theirs, ours)
    return Note(pb.MERGE_NOTE_KIND_OLD_DIFFERS, theirs, ours)


def _against_later(theirs: Change, ours: Change) -> Note | None:
    if ours.source is Source.INITIAL or ours.old.same_as(theirs.new):
        return None
    soon = ours.time_us - theirs.time_us <= CLOCK_SLACK_US
    seen_outside = ours.source is Source.EXTERNAL or (theirs.source is Source.EXTERNAL and soon)
    if seen_outside and ours.new.same_as(theirs.new):
        return Note(pb.MERGE_NOTE_KIND_EXPLAINED, theirs, ours)
    if theirs.source is Source.INITIAL and ours.old.value is None:
        return None
    return Note(pb.MERGE_NOTE_KIND_BOTH_CHANGED, theirs, ours)


def _deed(change: Change) -> str:
    if change.source is Source.INITIAL:
        return f"it was first seen as {change.new}"
    who = f"{change.actor.user} changed it" if change.actor.user else "it was changed outside"
    return f"{who} from {change.old} to {change.new}"
