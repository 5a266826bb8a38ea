"""A description, once it has been checked, whatever its protocol."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

from fieldloom.descriptions._exchanges import Held, ReadRequest, WriteRequest, values_of
from fieldloom.descriptions._parameter import AnyParameter, SettingError
from fieldloom.descriptions._structure import Block, Match, Menu, Picture, Structure
from fieldloom.descriptions.steps import Method
from fieldloom.names import fold


@dataclass(frozen=True, kw_only=True)
class AnyDescription(ABC):
    """Look-ups ignore letter case. What they give, and the keys of all mappings, is as written."""

    protocol: ClassVar[str]
    model: str
    parameters: tuple[AnyParameter, ...]
    """Every leaf, in the order of the file."""
    help: str = ""
    blocks: tuple[Block, ...] = ()
    structures: tuple[Structure, ...] = ()
    write_as_one: tuple[tuple[str, ...], ...] = ()
    """No parameter is in two of these."""
    menus: tuple[Menu, ...] = ()
    methods: tuple[Method, ...] = ()
    picture: Picture | None = None
    match: Match | None = None
    id: str = field(default="", compare=False)
    """32 hex digits of a hash of `packed`'s content. Comments and indentation do not count."""
    packed: bytes = field(default=b"", compare=False, repr=False)
    """For `unpack_description`, with all that it extends and its picture."""

    def parameter(self, name: str) -> AnyParameter | None:
        return self._parameters.get(fold(name))

    def block(self, name: str) -> Block | None:
        return next((each for each in self.blocks if fold(each.name) == fold(name)), None)

    def structure(self, name: str) -> Structure | None:
        found = self._holders.get(fold(name))
        return found if isinstance(found, Structure) else None

    def method(self, name: str) -> Method | None:
        return next((each for each in self.methods if fold(each.name) == fold(name)), None)

    def expand(self, name: str) -> tuple[str, ...]:
        """The leaves of a block, record or array, or the one parameter. Empty if it is unknown."""
        if (parameter := self.parameter(name)) is not None:
            return (parameter.name,)
        holder = self._holders.get(fold(name))
        return (
            tuple(leaf for each in holder.members for leaf in self.expand(each)) if holder else ()
        )

    def needs(self, names: Iterable[str]) -> tuple[str, ...]:
        """What to read for the `access` and `check` of these. One that cannot be read is spared."""
        return tuple(dict.fromkeys(need for each in self._named(names) for need in each.needs))

    def with_units(self, held: Mapping[str, Held]) -> dict[str, Held]:
        """Fills in the units that came in another reply than their values."""
        values = values_of(held)
        return {
            each.name: held[each.name]._replace(unit=each.unit_in(values))
            if each.unit_from in held
            else held[each.name]
            for each in self._named(held)
        }

    def plan_reads(self, names: Iterable[str]) -> tuple[ReadRequest, ...]:
        """The fewest requests that read these parameters and their units."""
        wanted = self._named(names)
        units = self._named(each.unit_from for each in wanted if each.unit_from)
        return self._plan_reads(list(dict.fromkeys(each.name for each in [*wanted, *units])))

    def plan_writes(self, names: Iterable[str]) -> tuple[WriteRequest, ...]:
        """The requests that set these parameters, to be sent one after another.

        They keep the order of `names`, but that one which would disturb another's values, as a
        unit does its range, goes first. Raises `SettingError` for what can never be written.
        """
        wanted = self._named(names)
        for each in wanted:
            if not each.writable:
                raise SettingError(f"{each.name}: the parameter is read-only")
        places = {each.name: place for place, each in enumerate(wanted)}
        waiting = sorted(self._plan_writes(list(places)), key=lambda w: places[w.names[0]])
        disturbed = {
            w.names: {n for p in self._named(w.names) for n in p.refreshes} for w in waiting
        }
        disturbing = [write for write in waiting if disturbed[write.names]]
        plan = []
        while waiting:
            free = (
                write
                for write in waiting
                if all(
                    disturbed[o.names].isdisjoint(write.names) for o in disturbing if o is not write
                )
            )
            waiting.remove(write := next(free, waiting[0]))
            disturbing = [other for other in disturbing if other is not write]
            plan.append(self._related(write, places))
        return tuple(plan)

    @abstractmethod
    def _plan_reads(self, names: Sequence[str]) -> tuple[ReadRequest, ...]: ...

    @abstractmethod
    def _plan_writes(self, names: Sequence[str]) -> Iterable[WriteRequest]:
        """Each with its own `names` in the order given, and with what it carries to read back."""

    def _related(self, write: WriteRequest, asked: Mapping[str, int]) -> WriteRequest:
        own = self._named(write.names)
        sources = (each.unit_from for each in own)
        units = self._named(name for name in sources if name in asked and name not in write.names)
        refreshed = (name for each in own for name in each.refreshes)
        return replace(
            write,
            units=tuple(units),
            read_first=tuple(dict.fromkeys([*write.read_first, *(unit.name for unit in units)])),
            read_back=tuple(dict.fromkeys([*write.names, *write.read_back, *refreshed])),
        )

    def _fellows(self, name: str) -> tuple[str, ...]:
        """Itself, with those that must be written as one with it."""
        return next((group for group in self.write_as_one if name in group), (name,))

    def _named(self, names: Iterable[str]) -> list[AnyParameter]:
        found: dict[str, AnyParameter] = {}
        for name in names:
            if not (leaves := self.expand(name)):
                raise KeyError(f"{self.model} has no parameter {name!r}")
            found |= {leaf: self._parameters[fold(leaf)] for leaf in leaves}
        return list(found.values())

    @cached_property
    def _parameters(self) -> dict[str, AnyParameter]:
        return {fold(each.name): each for each in self.parameters}

    @cached_property
    def _holders(self) -> dict[str, Block | Structure]:
        holders: list[Block | Structure] = [*self.blocks, *self.structures]
        return {fold(each.name): each for each in holders}
