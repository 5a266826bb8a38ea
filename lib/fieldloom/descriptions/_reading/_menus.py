"""The `menus` of a description."""

from collections.abc import Sequence
from typing import Annotated

from fieldloom.descriptions._reading._entries import MenuEntry
from fieldloom.descriptions._reading._scope import Reporting, Scope
from fieldloom.descriptions._structure import Menu, MenuItem
from fieldloom.descriptions.steps import Method
from fieldloom.files import Entry, Section, nearest, quoted, text
from fieldloom.names import fold

MAX_ITEMS = 500
MAX_DEPTH = 6


class MethodItemEntry(Entry):
    method: Annotated[str, text(128, blank=False)]


def read_menus(top: Section, scope: Scope, methods: Sequence[Method]) -> tuple[Menu, ...]:
    names = {fold(method.name): method.name for method in methods}
    named = list(top.named("menus", "menu"))
    if len(named) > MAX_ITEMS:
        top.report("menus", f"expected at most {MAX_ITEMS} menus, not {len(named)}")
    return tuple(_menu(section, name, scope, names, 1) for name, section in named[:MAX_ITEMS])


def _menu(section: Section, name: str, scope: Scope, methods: dict[str, str], depth: int) -> Menu:
    entry = section.read(MenuEntry, items="")
    assert entry is not None
    if not (name or "label" in section or section.is_faulty("label")):
        section.report(None, "the key 'label' is missing")
    items: list[MenuItem | Menu] = []
    for at, item in section.items("items", "menu", MAX_ITEMS, fewest=1):
        with Reporting(section, "items", at):
            if isinstance(item, str):
                items.append(_parameter(item, scope, methods))
            elif "method" in item:
                if (method := item.read(MethodItemEntry)) is not None:
                    items.append(_method(method.method, methods))
            elif depth == MAX_DEPTH:
                raise ValueError(f"menus are nested deeper than the limit of {MAX_DEPTH}")
            else:
                items.append(_menu(item, "", scope, methods, depth + 1))
    return Menu(entry.label or name, tuple(items), entry.help)


def _parameter(typed: str, scope: Scope, methods: dict[str, str]) -> MenuItem:
    if fold(typed) in methods and scope.find(typed) is None:
        return _method(typed, methods)
    return MenuItem("parameter", scope.full_name(typed))


def _method(typed: str, methods: dict[str, str]) -> MenuItem:
    if fold(typed) not in methods:
        guess = nearest(typed, methods.values())
        advice = f" (did you mean {guess!r}?)" if guess else ""
        raise ValueError(f"there is no method {quoted(typed)}{advice}")
    return MenuItem("method", methods[fold(typed)])
