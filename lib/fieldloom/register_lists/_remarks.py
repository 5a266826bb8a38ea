"""What an import has to tell its user."""

from collections.abc import Iterable
from typing import NamedTuple

from fieldloom.files import FileError, Problem


class Place(NamedTuple):
    sheet: str
    """`FILE`, or `FILE[sheet]`."""
    row: int


class UnusableRowError(ValueError):
    """Its text completes "not imported: ..."."""


class Remarks:
    def __init__(self, file: str) -> None:
        self._file = file
        self._assumptions: dict[str, str] = {}
        self._notes: dict[str, None] = {}
        self._questions: dict[str, Problem] = {}
        self._rows: list[Problem] = []
        self.first_left_out: Problem | None = None
        self.left_out = 0

    def assume(self, text: str, topic: str = "") -> None:
        """A guess about the whole list, which the description repeats. One is kept per topic."""
        self._assumptions.setdefault(topic or text, text)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def warn(self, place: Place, text: str) -> None:
        self._rows.append(Problem(*place, text))

    def leave_out(self, place: Place, reason: str, count: int = 1) -> None:
        self._rows.append(Problem(*place, f"not imported: {reason}"))
        self.first_left_out = self.first_left_out or self._rows[-1]
        self.left_out += count

    def ask(self, topic: str, place: Place, text: str) -> None:
        """Something that would make every value wrong if it were guessed wrongly."""
        self._questions.setdefault(topic, Problem(*place, text))

    def raise_questions(self) -> None:
        """All at once, so that the next run can succeed."""
        if self._questions:
            raise FileError(self._questions.values())

    @property
    def assumptions(self) -> Iterable[str]:
        return self._assumptions.values()

    def problems(self) -> list[Problem]:
        """Those about single rows come first, where they cannot push the rest off the screen."""
        general = [*self._notes, *(f"assumed: {text}" for text in self.assumptions)]
        rows = sorted(dict.fromkeys(self._rows), key=lambda problem: problem[:2])
        return [*rows, *(Problem(self._file, 0, text) for text in general)]
