"""What is wrong with users' files, and where."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from fieldloom.errors import FieldloomError


class Problem(NamedTuple):
    file: str
    line: int
    """From 1. It is 0 where the file could not be opened."""
    message: str

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}" if self.line else self.file
        # One problem is one line, and nothing in a file may steer the terminal.
        return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in f"{place}: {self.message}")


class FileError(FieldloomError):
    """Every problem that was found, one to a line."""

    def __init__(self, problems: Iterable[Problem], files: Iterable[Path] = ()) -> None:
        self.problems = tuple(problems)
        self.files = tuple(files)
        """Each file that was read or looked for. A change to one may mend the problems."""
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Problems:
    """The problems found so far in a file and in those that it names."""

    def __init__(self) -> None:
        self._files: dict[str, dict[Problem, None]] = {}
        self._involved: dict[Path, None] = {}
        self.count = 0
        """Repeats count too, so a reader can tell that its own part had a problem."""

    def involve(self, file: str | Path) -> None:
        self._involved[Path(file).absolute()] = None

    def add(self, file: str, line: int, message: str) -> None:
        self.count += 1
        self._files.setdefault(file, {})[Problem(file, line, message)] = None

    def error(self) -> FileError:
        in_order = (
            problem
            for problems in self._files.values()
            for problem in sorted(problems, key=lambda problem: problem.line)
        )
        return FileError(in_order, self._involved)

    def raise_if_any(self) -> None:
        if self._files:
            raise self.error()


class UnreadableError(Exception):
    """Nothing after this point of a file can be made sense of."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line
