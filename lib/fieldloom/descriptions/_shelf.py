"""From description files, named by path or by their name in the library, to descriptions."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._modbus import Description
from fieldloom.descriptions._packing import MAX_LAYERS, pack
from fieldloom.descriptions._pictures import MAX_PICTURE_BYTES, picture_of
from fieldloom.descriptions._reading._assembly import assemble
from fieldloom.descriptions._reading._entries import DescriptionEntry
from fieldloom.descriptions._reading._scope import Reporting
from fieldloom.descriptions._structure import Picture
from fieldloom.files import (
    FileError,
    Problem,
    Problems,
    Section,
    expected_one_of,
    find_file,
    is_file,
    nearest,
    quoted,
    read_yaml,
)
from fieldloom.names import fold

DESCRIPTION_KEYS = frozenset(DescriptionEntry.model_fields)
SHIPPED = Path(__file__).parent / "library"
ENDINGS = (".yaml", ".yml")


def load_any_description(path: str | os.PathLike[str]) -> AnyDescription:
    """Raises `FileError`, which lists everything that is wrong with the file."""
    problems = Problems()
    description = Shelf(problems).read(path)
    problems.raise_if_any()
    assert description is not None
    return description


def load_description(path: str | os.PathLike[str]) -> Description:
    """The same, where only that of a Modbus device will do."""
    description = load_any_description(path)
    if not isinstance(description, Description):
        raise FileError([Problem(os.fspath(path), 1, "expected a description for modbus")])
    return description


@cache
def shipped_files() -> Mapping[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}


@cache
def picture_names() -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (SHIPPED / "pictures").glob("*.svg")))


def is_site_file(top: Section) -> bool:
    return "site" in top or "rtus" in top


class Shelf:
    """Reads each description once, however many name it and however they spell its path."""

    def __init__(self, problems: Problems) -> None:
        self.names: dict[str, Path] = {}
        """The files of a site's own library, by folded name."""
        self._problems = problems
        self._tops: dict[Path, Section | None] = {}
        self._read: dict[Path, AnyDescription | None] = {}
        self._files: dict[Path, None] = {}

    @property
    def files(self) -> tuple[Path, ...]:
        """All that the descriptions so far depend on, but for what Fieldloom ships."""
        return tuple(path for path in self._files if not path.is_relative_to(SHIPPED))

    def note(self, path: Path) -> None:
        self._files[path.absolute()] = None
        self._problems.involve(path)

    def top(self, path: str | os.PathLike[str]) -> Section | None:
        self.note(Path(path))
        if (real := _real(path)) not in self._tops:
            self._tops[real] = read_yaml(path, self._problems)
        return self._tops[real]

    def named_in(self, section: Section, key: str) -> AnyDescription | None:
        """The description that a key names. None if, as reported, there is a problem."""
        path = self._locate(section, key)
        return None if path is None else self.read(path)

    def read(self, path: str | os.PathLike[str]) -> AnyDescription | None:
        known = self._problems.count
        top = self.top(path)
        if (real := _real(path)) not in self._read:
            # One that has lost a parameter to a mistake would raise false alarms in the site file.
            self._read[real] = None
            layers = None if top is None else self._layers(top)
            if layers is not None:
                description, picture = assemble(layers), self._picture(layers)
                if description is not None and self._problems.count == known:
                    with Reporting(layers[-1], None):
                        self._read[real] = pack(description, layers, picture)
        return self._read[real]

    def _layers(self, top: Section) -> list[Section] | None:
        layers = [top]
        if "extends" not in top and (slips := [k for k in top if nearest(k, ["extends"])]):
            # Without its base, nearly everything in the file would look wrong.
            top.report_line_of(slips[0], f"unknown key {quoted(slips[0])}: did you mean 'extends'?")
            return None
        while "extends" in layers[0]:
            path = self._locate(layers[0], "extends")
            if path is None or (base := self.top(path)) is None:
                return None
            if base in layers:
                layers[0].report("extends", "these descriptions extend each other in a circle")
                return None
            if len(layers) == MAX_LAYERS:
                top.report("extends", f"expected a chain of at most {MAX_LAYERS} files")
                return None
            layers.insert(0, base)
        return layers

    def _locate(self, section: Section, key: str) -> Path | None:
        typed = section.parsed(key, str)
        if typed is None:
            return None
        own = Path(section.file)
        is_path = typed.lower().endswith(ENDINGS) or "/" in typed or "\\" in typed
        path = None if is_path else self._by_name(typed, own, beside=key == "extends")
        if not (path or is_path) and (guess := nearest(typed, [*self.names, *shipped_files()])):
            section.report(key, f"the library has no {quoted(typed)} (did you mean {guess!r}?)")
            return None
        path = path or find_file(section, key, typed)
        if path is not None and (top := self.top(path)) is not None and is_site_file(top):
            section.report(key, f"{quoted(typed)} is a site file, not a description")
            return None
        return path

    def _by_name(self, name: str, own: Path, *, beside: bool) -> Path | None:
        """A file that has the name of a shipped one takes its place, and may extend it."""
        shipped = shipped_files().get(fold(name))
        if own.is_relative_to(SHIPPED):
            return shipped
        neighbours = [own.parent / (name + end) for end in ENDINGS if beside]
        paths = [own.parent / name, self.names.get(fold(name)), *neighbours]
        return next((p for p in paths if p and is_file(p) and _real(p) != _real(own)), shipped)

    def _picture(self, layers: list[Section]) -> Picture | None:
        owner = next((layer for layer in reversed(layers) if "picture" in layer), None)
        typed = "" if owner is None else owner.typed("picture").strip()
        if owner is None or not typed:
            return None
        with Reporting(owner, "picture"):
            if "." in typed:
                if (path := find_file(owner, "picture", typed)) is None:
                    return None
                self.note(path)
            elif typed.lower() in picture_names():
                path = SHIPPED / "pictures" / f"{typed.lower()}.svg"
            else:
                raise ValueError(expected_one_of(typed, ["a file's name", *picture_names()]))
            try:
                with path.open("rb") as stream:
                    return picture_of(stream.read(MAX_PICTURE_BYTES + 1))
            except OSError as error:
                raise ValueError(f"{quoted(typed)} cannot be read: {error.strerror}") from None
        return None


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(path))
