"""Which part of a message may be stored, and what is wrong with the rest."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

from fieldloom.bus import subjects
from fieldloom.clock import from_us
from fieldloom.readings import Quality, Reason, Status
from fieldloom.samples import Columns, Group, MalformedBatchError, decode_batch
from fieldloom_db_server._ingest._set_aside import Cause, Complaint, Message

MAX_TEXT_LENGTH = 4096

_GARBLED = Status(Quality.BAD, Reason.GARBLED)


class Screened(NamedTuple):
    site: str
    groups: Sequence[Group]
    complaint: Complaint | None = None


def screen(message: Message, accepted_us: range) -> Screened:
    """One group that cannot be stored does not cost the batch its others."""
    try:
        batch = decode_batch(message.data)
    except MalformedBatchError as error:
        return Screened("", [], Complaint(message, Cause.MALFORMED, str(error)))
    if not subjects.belongs_to(message.subject, batch.site):
        detail = f"the batch speaks for the site {batch.site!r}"
        return Screened("", [], Complaint(message, Cause.WRONG_SITE, detail))

    groups = []
    complaint = None
    for group in batch.groups:
        if group.time_us not in accepted_us:
            cause = Cause.TOO_OLD if group.time_us < accepted_us.start else Cause.IN_THE_FUTURE
            complaint = complaint or Complaint(
                message, cause, f"{group.tag!r} was read at {from_us(group.time_us).isoformat()}"
            )
            continue
        texts = group.columns.texts
        if texts and max(map(len, texts.values())) > MAX_TEXT_LENGTH:
            detail = f"{group.tag!r} has a text of more than {MAX_TEXT_LENGTH} characters"
            complaint = complaint or Complaint(message, Cause.TEXT_TOO_LONG, detail)
            group = group._replace(columns=_without_long_texts(group.columns))
        groups.append(group)
    return Screened(batch.site, groups, complaint)


def without_values(batch: Screened) -> Screened:
    """The same samples as bad ones. With no rows at all, the values before them would stand."""
    groups = []
    for group in batch.groups:
        count = len(group.layout)
        columns = group.layout.pack([None] * count, [_GARBLED] * count)
        groups.append(group._replace(columns=columns))
    return batch._replace(groups=groups)


def _without_long_texts(columns: Columns) -> Columns:
    values, statuses, texts = bytearray(columns.values), bytearray(columns.statuses), {}
    for column, text in columns.texts.items():
        if len(text) <= MAX_TEXT_LENGTH:
            texts[column] = text
        else:
            struct.pack_into("<d", values, column * 8, math.nan)
            struct.pack_into("<H", statuses, column * 2, _GARBLED.code)
    return Columns(bytes(values), bytes(statuses), texts)
