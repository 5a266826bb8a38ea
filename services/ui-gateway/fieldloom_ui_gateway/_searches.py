"""What a search of the events or of the audit log asks for."""

from typing import NamedTuple

from fieldloom.bus import BusError, Code

SEARCH_TIMEOUT_S = 30.0


class Search(NamedTuple):
    site: str | None
    from_us: int
    to_us: int
    """Either end is open where it is 0."""
    newest_first: bool
    cursor: str
    limit: int

    def check(self) -> None:
        if self.to_us and self.from_us > self.to_us:
            raise BusError(Code.INVALID, "'from' is later than 'to'")
