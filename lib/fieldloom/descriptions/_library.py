"""The descriptions that Fieldloom ships, with those in a site's own folders."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._hart import HartDescription
from fieldloom.descriptions._reading._scope import Reporting
from fieldloom.descriptions._shelf import (
    ENDINGS,
    Shelf,
    is_site_file,
    load_any_description,
    shipped_files,
)
from fieldloom.descriptions._structure import Identified
from fieldloom.files import Section, quoted
from fieldloom.names import fold

MAX_FILES = 1000
MAX_FOLDERS = 200


@cache
def _shipped(name: str) -> AnyDescription:
    return load_any_description(shipped_files()[name])


@dataclass(frozen=True, slots=True)
class Library:
    """`Library()` has what Fieldloom ships, which is read when it is first needed."""

    own: tuple[tuple[str, AnyDescription], ...] = ()
    """By folded name, which is the file's without its ending. Sorted."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*(name for name, _ in self.own), *shipped_files()]))

    def get(self, name: str) -> AnyDescription | None:
        name = fold(name)
        found = next((each for own, each in self.own if own == name), None)
        return found or (_shipped(name) if name in shipped_files() else None)

    def find(self, identity: Identified) -> HartDescription:
        """The narrowest match, or else the generic description for the device's HART revision."""
        matches = [
            (each.match.breadth, place, each)
            for place, each in enumerate(self._all())
            if isinstance(each, HartDescription) and each.match and each.match.fits(identity)
        ]
        return min(matches)[2] if matches else self.generic(identity.hart_revision)

    def generic(self, hart_revision: int) -> HartDescription:
        found = self.get(f"hart-{min(max(hart_revision, 5), 7)}")
        assert isinstance(found, HartDescription), "checked when the folders are read"
        return found

    def for_discovery(self) -> "Library":
        """Only what `find` may give, so that a change to the rest does not disturb a channel."""
        return Library(tuple((n, d) for n, d in self.own if d.match or n in shipped_files()))

    def _all(self) -> Iterator[AnyDescription]:
        own = dict(self.own)
        yield from own.values()
        yield from (_shipped(name) for name in shipped_files() if name not in own)


def read_library(site: Section, key: str, folders: Iterable[str], shelf: Shelf) -> Library:
    """Reads the folders that a site file lists, and gives their names to the shelf."""
    for item, typed in enumerate(folders):
        paths = []
        with Reporting(site, key, item):
            paths = _files_in(Path(site.file).parent / typed.replace("\\", "/"), shelf)
        if len(shelf.names) + len(paths) > MAX_FILES:
            site.report(key, f"expected at most {MAX_FILES} files in all", item)
            break
        for path in paths:
            if (top := shelf.top(path)) is None or not is_site_file(top):
                first = shelf.names.setdefault(fold(path.stem), path)
                if os.path.realpath(first) != os.path.realpath(path):
                    same = f"{str(first)!r} and {str(path)!r} have the same name: rename one"
                    site.report(key, same, item)
    found: dict[str, AnyDescription] = {}
    for name, path in sorted(shelf.names.items()):
        if (description := shelf.read(path)) is not None and (top := shelf.top(path)):
            _check_place(name, description, top, found)
            found[name] = description
    return Library(tuple(found.items()))


def _check_place(
    name: str, description: AnyDescription, top: Section, others: dict[str, AnyDescription]
) -> None:
    if name in shipped_files() and (wanted := _shipped(name).protocol) != description.protocol:
        top.report("protocol", f"it takes the place of the shipped {name}, so expected {wanted}")
    for other_name, other in others.items():
        if description.match and other.match and description.match.ties_with(other.match):
            top.report("match", f"{quoted(other_name)} matches the same devices equally well")


def _files_in(folder: Path, shelf: Shelf) -> list[Path]:
    """Also in its sub-folders. Hidden files, and an editor's lock files, are passed over."""
    files, folders, seen = [], [folder], set()
    for each in folders:
        shelf.note(each)  # Its stamp changes when a file comes or goes.
        try:
            entries = sorted(path for path in each.iterdir() if path.name[0] not in ".~#")
            inner = {os.path.realpath(path): path for path in entries if path.is_dir()}
        except FileNotFoundError:
            advice = "a path starts at the site file's folder"
            raise ValueError(f"there is no folder {str(each)!r} ({advice})") from None
        except OSError as error:
            raise ValueError(f"cannot list the folder {str(each)!r}: {error.strerror}") from None
        seen.add(os.path.realpath(each))
        folders += [path for real, path in inner.items() if real not in seen]
        if len(folders) > MAX_FOLDERS:
            raise ValueError(f"expected at most {MAX_FOLDERS} folders in {str(folder)!r}")
        files += [p for p in entries if p.suffix.lower() in ENDINGS and p not in inner.values()]
    return files
