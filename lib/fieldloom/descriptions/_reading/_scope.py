"""What the names in one place of a description refer to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from fieldloom.descriptions._expressions import Term
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._reading._leaves import Outline
from fieldloom.descriptions._shapes import Shape
from fieldloom.descriptions._structure import Block, Structure
from fieldloom.descriptions.steps import variable_key
from fieldloom.files import Section, nearest, quoted
from fieldloom.names import fold


class HiddenNameError(ValueError):
    """A name that may be among those that another mistake has hidden. It is not reported."""


@dataclass(frozen=True, slots=True)
class Scope:
    leaves: Mapping[str, str]
    """By folded name. It has those that failed to load too, which `parameters` lacks."""
    holders: Mapping[str, Block | Structure]
    parameters: Mapping[str, AnyParameter]
    complete: bool
    prefix: str = ""
    variables: dict[str, Shape] = field(default_factory=dict)
    """By key. It grows as a method is read."""

    @classmethod
    def of(cls, outline: Outline, parameters: Mapping[str, AnyParameter]) -> Self:
        holders: list[Block | Structure] = [*outline.blocks, *outline.structures]
        leaves = {fold(leaf.name): leaf.name for leaf in outline.leaves}
        return cls(leaves, {fold(h.name): h for h in holders}, parameters, outline.complete)

    def within(self, prefix: str) -> Self:
        """Names are looked for in this record or block first, then in those around it."""
        return replace(self, prefix=prefix, variables={})

    def find(self, typed: str) -> str | None:
        """The full name of a parameter, record, array or block."""
        prefix = self.prefix
        while True:
            key = fold(f"{prefix}.{typed}" if prefix else typed)
            if key in self.leaves or key in self.holders:
                return self.leaves.get(key) or self.holders[key].name
            if not prefix:
                return None
            prefix = prefix.rpartition(".")[0]

    def full_name(self, typed: str) -> str:
        if name := self.find(typed):
            return name
        if not self.complete:
            raise HiddenNameError
        names = [*self.leaves.values(), *(holder.name for holder in self.holders.values())]
        ending = (name for name in names if fold(name).endswith(f".{fold(typed)}"))
        near = [name.removeprefix(f"{self.prefix}.") for name in names]
        guess = next(ending, None) or nearest(typed, [*(key[1:] for key in self.variables), *near])
        what = "parameter or variable" if self.variables else "parameter"
        advice = f" (did you mean {guess!r}?)" if guess else ""
        raise ValueError(f"there is no {what} {quoted(typed)}{advice}")

    def expand(self, typed: str) -> tuple[str, ...]:
        return self._leaves_of(self.full_name(typed))

    def leaf(self, typed: str) -> str:
        if fold(name := self.full_name(typed)) in self.leaves:
            return name
        example = "".join(self._leaves_of(name)[:1])
        raise ValueError(f"{quoted(typed)} holds several values: name one, such as {example!r}")

    def term(self, typed: str) -> Term:
        if variable_key(typed) in self.variables:
            return Term("variable", value=variable_key(typed))
        return Term("parameter", value=self.leaf(typed))

    def shape(self, name: str) -> Shape:
        """Of a parameter by its full name, or a variable by its key."""
        known = self.parameters.get(name)
        return known.shape if known else self.variables.get(name, Shape(None))

    def expand_all(self, section: Section, key: str, names: tuple[str, ...]) -> tuple[str, ...]:
        found: list[str] = []
        for item, typed in enumerate(names):
            with Reporting(section, key, item):
                found += self.expand(typed)
        return tuple(dict.fromkeys(found))

    def _leaves_of(self, name: str) -> tuple[str, ...]:
        if fold(name) in self.leaves:
            return (name,)
        members = holder.members if (holder := self.holders.get(fold(name))) else ()
        return tuple(leaf for member in members for leaf in self._leaves_of(member))


@dataclass(frozen=True, slots=True)
class Reporting:
    """Reports a `ValueError` of its block as a problem with a key, and goes on after the block."""

    section: Section
    key: str | None
    item: int | str | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        if isinstance(error, ValueError) and not isinstance(error, HiddenNameError):
            self.section.report(self.key, str(error), self.item)
        return isinstance(error, ValueError)
