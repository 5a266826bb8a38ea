"""Checking a file mapping by mapping, so that one mistake hides no other."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from fieldloom.files._problems import Problems, UnreadableError
from fieldloom.files._scalars import single
from fieldloom.files._text import read_text
from fieldloom.files._tree import Garbled, Items, Mapping, Node, is_blank, parse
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


class Section:
    """One mapping of a file, with the means to report what is wrong in it."""

    def __init__(
        self, mapping: Mapping, file: str, line: int, title: str, problems: Problems
    ) -> None:
        self.file = file
        self.line = line
        self.title = title
        self._mapping = mapping
        self._problems = problems
        self._faulty: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._mapping)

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
            self._add(self.line_of(key, item), f"{key}: {message}" if key else message)

    def report_line_of(self, key: str, message: str) -> None:
        """Like `report`, for a key that must not be repeated."""
        self._add(self.line_of(key), message)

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
        node = self._mapping.get(key)
        if node is None or isinstance(node, Garbled):
            return None
        line, title = self.line_of(key), title or key
        if is_blank(node):
            node = Mapping()
        if not isinstance(node, Mapping):
            self._problems.add(self.file, line, f"{title}: {_not_a_mapping(node)}")
            return None
        return Section(node, self.file, line, title, self._problems)

    def named(self, key: str, what: str) -> Iterator[tuple[str, "Section"]]:
        """The entries under a key, by their names."""
        entries = self.child(key)
        if entries is None:
            return
        for name in entries.names(what):
            if entry := entries.child(name, f"{what} {quoted(name)}"):
                yield name, entry

    def names(self, what: str) -> Iterator[str]:
        """The keys, where the user chooses them. They are unique whatever their letter case."""
        seen: dict[str, str] = {}
        for name in self:
            line = self.line_of(name)
            try:
                check_part(name, f"name of the {what}")
            except ValueError as error:
                self._problems.add(self.file, line, str(error))
            if (first := seen.setdefault(fold(name), name)) != name:
                self._problems.add(
                    self.file,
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
        self._add(self.line_of(key), f"unknown key {quoted(key)}: {advice}")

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


def read_yaml(path: str | os.PathLike[str], problems: Problems) -> Section | None:
    """The top of a file. None if, as reported to `problems`, there is nothing to check."""
    file = os.fspath(path)
    problems.involve(file)
    try:
        root = parse(read_text(file), lambda line, message: problems.add(file, line, message))
    except UnreadableError as error:
        problems.add(file, error.line, str(error))
        return None
    if isinstance(root, Mapping):
        return Section(root, file, min(root.lines.values(), default=1), "", problems)
    if root is not None:
        problems.add(file, 1, _not_a_mapping(root) if root else "the file is empty")
    return None


def _not_a_mapping(node: Node) -> str:
    if not isinstance(node, str):
        return "expected 'key: value' lines, not a list: leave out the dashes or brackets"
    advice = ": put a space after the colon" if ":" in node else ""
    return f"expected keys and values, not {quoted(node)}{advice}"
