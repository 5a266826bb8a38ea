"""Checking a file mapping by mapping, so that one mistake hides no other."""

from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fieldloom.files._problems import Problems
from fieldloom.files._scalars import single
from fieldloom.files._tree import Garbled, Items, Mapping, Node, is_blank
from fieldloom.files._wording import nearest, quoted
from fieldloom.names import check_part, fold


class Entry(BaseModel):
    """The keys of one mapping.

    A key that holds further entries is declared with `SkipValidation`, and read through
    `Section.named` or `Section.child`. A JSON Schema of the model still describes it.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


_E = TypeVar("_E", bound=Entry)
_T = TypeVar("_T")

OMIT = "omit"


class Section:
    """One mapping of a file, with the means to report what is wrong in it.

    It may be laid over others, and then reports each key in the file and on the line it came from.
    """

    def __init__(
        self, mapping: Mapping, file: str, line: int, title: str, problems: Problems
    ) -> None:
        self.file = file
        self.line = line
        self.title = title
        self._mapping = mapping
        self._problems = problems
        self._faulty: set[str] = set()
        self._layers: dict[str, tuple[Section, ...]] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._mapping)

    def __contains__(self, key: object) -> bool:
        return key in self._mapping

    @property
    def content(self) -> object:
        """As mappings, lists and text."""
        return self._mapping

    @property
    def problem_count(self) -> int:
        """In all files so far."""
        return self._problems.count

    def layers(self, key: str) -> tuple["Section", ...]:
        """The sections that give a key, the lowest first."""
        return self._layers.get(key) or ((self,) if key in self._mapping else ())

    def over(self, base: "Section") -> "Section":
        """With the keys of `base` that it lacks."""
        return self._view((key, base.layers(key) + self.layers(key)) for key in [*base, *self])

    def only(self, keys: Collection[str]) -> "Section":
        return self._view((key, self.layers(key)) for key in self if key in keys)

    def without(self, keys: Collection[str]) -> "Section":
        return self.only([key for key in self if key not in keys])

    def _view(self, keys: Iterable[tuple[str, tuple["Section", ...]]]) -> "Section":
        view = Section(Mapping(), self.file, self.line, self.title, self._problems)
        view._layers = dict(keys)
        for key, (*_, owner) in view._layers.items():
            view._mapping[key], view._mapping.lines[key] = owner._mapping[key], owner.line_of(key)
        return view

    def _owner(self, key: str | None) -> "Section":
        return self._layers[key][-1] if key in self._layers else self

    def typed(self, key: str) -> str:
        """The text of a key as it stands, valid or not. Empty if it has none."""
        node = self._mapping.get(key)
        return node if isinstance(node, str) else ""

    def parsed(self, key: str, parse: Callable[[str], _T]) -> _T | None:
        """The value of a key that the user chose. None if, as reported, it is not valid."""
        node = self._mapping[key]
        if isinstance(node, Garbled):
            return None
        try:
            return parse(single(node))
        except ValueError as error:
            self.report(key, str(error))
            return None

    def texts(self, key: str) -> list[str] | None:
        """The list under a key, or its one item. None if, as reported, it is something else."""
        node = self._mapping[key]
        items = [] if is_blank(node) else node if isinstance(node, Items) else [node]
        if any(isinstance(item, Garbled) for item in items):
            return None
        try:
            return [single(item) for item in items]
        except ValueError as error:
            self.report(key, str(error))
            return None

    def involve(self, file: Path) -> None:
        """Note that the outcome depends on another file, which need not exist."""
        self._problems.involve(file)

    def is_faulty(self, key: str) -> bool:
        """Whether `read` has reported this key. Checks that depend on it would only mislead."""
        return key in self._faulty

    def line_of(self, key: str | None, item: int | str | None = None) -> int:
        node = self._mapping.get(key or "")
        if isinstance(node, Items) and isinstance(item, int):
            return node.lines[item]
        if isinstance(node, Mapping) and item in node:
            return node.lines[str(item)]
        return self._mapping.lines.get(key or "", self.line)

    def report(self, key: str | None, message: str, item: int | str | None = None) -> None:
        """Record a problem with a key, an item under that key, or the whole section."""
        if key not in self._faulty:
            self._owner(key)._add(self.line_of(key, item), f"{key}: {message}" if key else message)

    def report_line_of(self, key: str, message: str) -> None:
        """Like `report`, for a key that must not be repeated."""
        self._owner(key)._add(self.line_of(key), message)

    def read(self, model: type[_E], /, **stand_ins: str) -> _E | None:
        """Check the keys against `model`, and report each that is wrong.

        So that checking can go on, a wrong optional key takes its default, and a wrong or missing
        required key takes its stand-in. The result is None only where that has no stand-in.
        """
        fields = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
        keys = [field.alias or name for name, field in fields]
        values: dict[str, Node] = {}
        for key, node in self._mapping.items():
            if key not in keys:
                self._report_unknown(key, keys)
            elif isinstance(node, Garbled):
                self._faulty.add(key)
            else:
                values[key] = node
        while True:
            try:
                return model.model_validate(values)
            except ValidationError as error:
                wrong = self._report_invalid(error)
            if not wrong & (values.keys() | stand_ins.keys()):
                return None
            values = {key: node for key, node in values.items() if key not in wrong}
            values |= {key: stand_ins.pop(key) for key in wrong & stand_ins.keys()}

    def child(self, key: str, title: str | None = None) -> "Section | None":
        """The mapping under a key. None if it is absent or, as reported, is something else."""
        node, file = self._mapping.get(key), self._owner(key).file
        if node is None or isinstance(node, Garbled):
            return None
        line, title = self.line_of(key), title or key
        if is_blank(node):
            node = Mapping()
        if not isinstance(node, Mapping):
            self._problems.add(file, line, f"{title}: {not_a_mapping(node)}")
            return None
        return Section(node, file, line, title, self._problems)

    def merged(self, key: str, title: str | None = None) -> "Section | None":
        """Like `child`, over the same key of each lower layer. The word `omit` takes one away."""
        merged = None
        for layer in self.layers(key):
            if merged is not None and layer.typed(key).strip().lower() == OMIT:
                merged = None
            elif (child := layer.child(key, title)) is not None:
                merged = child if merged is None else child.over(merged)
        return merged

    def items(
        self, key: str, title: str, most: int, fewest: int = 0
    ) -> Iterator[tuple[int, "str | Section"]]:
        """The texts and mappings in the list under a key. One may stand without brackets."""
        for at, node in self._listed(key, most, fewest):
            if isinstance(node, Mapping):
                file, line = self._owner(key).file, self.line_of(key, at)
                yield at, Section(node, file, line, title, self._problems)
            elif isinstance(node, Items) or not node.strip():
                self.report(key, f"this item is {'a list itself' if node else 'empty'}", at)
            elif not isinstance(node, Garbled):
                yield at, node.strip()

    def sections(
        self, key: str, title: str, most: int, fewest: int = 0
    ) -> Iterator[tuple[int, "Section"]]:
        """Like `items`, where each must be a mapping."""
        for at, item in self.items(key, title, most, fewest):
            if isinstance(item, str):
                self.report(key, not_a_mapping(item), at)
            else:
                yield at, item

    def lists(self, key: str, most: int) -> Iterator[tuple[int, list[str]]]:
        """The list under a key, whose items are each a list of texts, or one text."""
        for at, node in self._listed(key, most, 0):
            try:
                yield at, [single(each) for each in (node if isinstance(node, Items) else [node])]
            except ValueError as error:
                self.report(key, str(error), at)

    def _listed(self, key: str, most: int, fewest: int) -> Iterable[tuple[int, Node]]:
        if (node := self._mapping.get(key)) is None:
            return ()
        nodes = [] if is_blank(node) else node if isinstance(node, Items) else [node]
        if not fewest <= len(nodes) <= most:
            self.report(key, f"expected a list of {fewest} to {most} items, not {len(nodes)}")
        return enumerate(nodes[:most])

    def named(self, key: str, what: str) -> Iterator[tuple[str, "Section"]]:
        """The entries under a key, by their names."""
        entries = self.merged(key)
        if entries is None:
            return
        for name in entries.names(what):
            if entry := entries.merged(name, f"{what} {quoted(name)}"):
                yield name, entry

    def names(self, what: str) -> Iterator[str]:
        """The keys, where the user chooses them. They are unique whatever their letter case."""
        seen: dict[str, str] = {}
        for name in self:
            file, line = self._owner(name).file, self.line_of(name)
            try:
                check_part(name, f"name of the {what}")
            except ValueError as error:
                self._problems.add(file, line, str(error))
            if (first := seen.setdefault(fold(name), name)) != name:
                self._problems.add(
                    file,
                    line,
                    f"the {what} {quoted(name)} is given twice: letter case does not count, "
                    f"and {quoted(first)} is on line {self.line_of(first)}",
                )
            yield name

    def _add(self, line: int, message: str) -> None:
        self._problems.add(self.file, line, f"{self.title}: {message}" if self.title else message)

    def _report_unknown(self, key: str, keys: list[str]) -> None:
        word, colon, _ = key.partition(":")
        meant = nearest(word, [valid for valid in keys if valid not in self._mapping])
        if meant:
            self._faulty.add(meant)  # It is misspelt, and need not be called missing too.
        if isinstance(key, Garbled):
            return
        if colon and meant == word:
            advice = "put a space after the colon"
        elif key[:1].isdigit() and self._mapping[key] == "":
            advice = "a comma ends a value here, so write numbers with a decimal point"
        elif guess := meant or nearest(word, keys):
            advice = f"did you mean {guess!r}?"
        else:
            advice = f"expected one of {', '.join(keys)}"
        self.report_line_of(key, f"unknown key {quoted(key)}: {advice}")

    def _report_invalid(self, error: ValidationError) -> set[str]:
        wrong: set[str] = set()
        for detail in error.errors(include_url=False):
            key, item = str(detail["loc"][0]), next(iter(detail["loc"][1:]), None)
            wrong.add(key)
            if detail["type"] != "missing":
                if not isinstance(detail["input"], Garbled):
                    self.report(key, detail["msg"].removeprefix("Value error, "), item)
            elif key not in self._faulty:
                self._add(self.line, f"the key {key!r} is missing")
        self._faulty |= wrong
        return wrong


def not_a_mapping(node: Node) -> str:
    if not isinstance(node, str):
        return "expected 'key: value' lines, not a list: leave out the dashes or brackets"
    advice = ": put a space after the colon" if ":" in node else ""
    return f"expected keys and values, not {quoted(node)}{advice}"
