"""The other files that a site file names: descriptions and programs."""

import contextlib
import unicodedata
from pathlib import Path
from typing import TypeVar

from fieldloom.descriptions import AnyDescription, read_description
from fieldloom.files import Problems, Section, nearest, quoted, read_yaml

_D = TypeVar("_D", bound=AnyDescription)


def find_file(section: Section, key: str, typed: str, item: int | None = None) -> Path | None:
    """The file at a path relative to the site file. None if, as reported, there is none."""
    # A site file written on Windows must work on the RTU.
    relative, folder = typed.replace("\\", "/"), Path(section.file).parent
    path = folder / relative
    try:
        # A file that was copied from a Mac has each accent of its name apart from the letter.
        for spelling in (path, folder / unicodedata.normalize("NFD", relative)):
            if spelling.is_file():
                return spelling
        problem = "expected a file at" if path.exists() else "there is no file"
    except OSError as error:
        section.report(key, f"cannot look for {quoted(typed)}: {error.strerror}", item)
        return None
    section.involve(path)
    guess = None
    with contextlib.suppress(OSError):
        others = (each for each in path.parent.iterdir() if each != Path(section.file))
        guess = nearest(path.name, sorted(each.name for each in others if each.is_file()))
    advice = f"did you mean {guess!r}?" if guess else "a path starts at the site file's folder"
    section.report(key, f"{problem} {str(path)!r} ({advice})", item)
    return None


class DescriptionShelf:
    """Reads each description once, however many devices name it and however they spell its path."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self._read: dict[Path, AnyDescription | None] = {}
        self._named: dict[Path, None] = {}

    def take_files(self) -> tuple[Path, ...]:
        """The descriptions that were asked for since the last call."""
        named, self._named = self._named, {}
        return tuple(named)

    def get(self, device: Section, typed: str, kind: type[_D]) -> _D | None:
        description = self.find(device, typed)
        if description is None or isinstance(description, kind):
            return description
        device.report(
            "description", f"{quoted(typed)} is for {description.protocol}, and this channel is not"
        )
        return None

    def find(self, device: Section, typed: str) -> AnyDescription | None:
        path = find_file(device, "description", typed)
        if path is None:
            return None
        self._named[path.absolute()] = None
        device.involve(path)
        real = path.resolve()
        if real not in self._read:
            known = self._problems.count
            top = read_yaml(path, self._problems)
            if top is not None and ("site" in top or "rtus" in top):
                device.report("description", f"{quoted(typed)} is a site file, not a description")
                return None
            description = None if top is None else read_description(top)
            # One that has lost a parameter to a mistake would raise false alarms in the site file.
            self._read[real] = description if self._problems.count == known else None
        return self._read[real]
