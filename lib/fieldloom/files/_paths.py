"""The other files that a file names."""

import contextlib
import unicodedata
from pathlib import Path

from fieldloom.files._sections import Section
from fieldloom.files._wording import nearest, quoted


def is_file(path: Path) -> bool:
    """False also for a name that the system refuses."""
    try:
        return path.is_file()
    except OSError:
        return False


def find_file(section: Section, key: str, typed: str, item: int | None = None) -> Path | None:
    """The file at a path relative to the section's own. None if, as reported, there is none."""
    # A file written on Windows must work on the RTU.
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
    advice = f"did you mean {guess!r}?" if guess else "a path starts at this file's folder"
    section.report(key, f"{problem} {str(path)!r} ({advice})", item)
    return None
