"""The options that these commands share, and how they show a value."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom_cli._printing import print_table, shown

if TYPE_CHECKING:
    from fieldloom.client import Json

Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")]
Only = Annotated[
    list[str] | None,
    typer.Option("--only", metavar="NAME", help="Only this setting, record or block. Repeatable."),
]
Yes = Annotated[bool, typer.Option("--yes", help="Write without asking.")]

WRITE_TIMEOUT_S = 100
"""The platform sends nothing after 60 s, and answers within 30 s more."""


def held(holding: "Json") -> str:
    if holding is None:
        return "(absent)"
    value = '""' if holding["value"] == "" else shown(holding["value"])
    words = f"{value} {holding['unit']}".rstrip()
    if why := holding.get("unknown"):
        return f"({why})" if holding["value"] is None else f"{words} (last known; {why})"
    return f"{words} (planned)" if holding.get("planned") else words


def print_steps(steps: Sequence["Json"]) -> None:
    """Without what the device holds already."""
    rows = [_step_row(step) for step in steps if step["action"] != "keep"]
    if rows:
        print_table(("Parameter", "Present", "Wanted", "Action", "Why"), rows)


def _step_row(step: "Json") -> tuple[object, ...]:
    action, why = step["action"], step["why"]
    if outcome := step["outcome"]:
        action, why = outcome["result"], outcome["detail"]
    values = held(step["present"]), held(step["wanted"])
    return step["parameter"], *values, action.replace("_", " "), why
