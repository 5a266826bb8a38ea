"""`fieldloom status-schedule`."""

from typing import Annotated, Literal

import typer

from fieldloom_cli._arguments import site_and
from fieldloom_cli._connecting import Platform, connected

status_schedule = typer.Typer(
    rich_markup_mode=None, help="Show or change how often devices' status is read."
)

_Scope = Annotated[Literal["rtu", "group", "device"], typer.Argument(help="What the rule is for.")]
_Name = Annotated[str, typer.Argument(metavar="SITE/NAME", help="Such as north/flows.")]


@status_schedule.command("list")
@connected
def list_rules(
    platform: Platform,
    site: Annotated[str | None, typer.Argument(metavar="SITE", help="Only this site.")] = None,
) -> None:
    """List the rules.

    A device's own rule counts first, then the shortest among its groups', then its RTU's.
    """
    platform.print_list(
        platform.api.items("/status-schedule", {"site": site}),
        ("Scope", "Name", "Period"),
        lambda rule: (rule["scope"], f"{rule['site']}/{rule['name']}", rule["period"]),
        empty="No rules: status is read every 30 s.",
    )


@status_schedule.command("set")
@connected
def set_rule(
    platform: Platform,
    scope: _Scope,
    name: _Name,
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="From 1s to 24h.")],
) -> None:
    """Set a rule. What it names need not exist yet."""
    site, own = site_and(name, "NAME")
    rule = platform.api.put(platform.path("status-schedule", site, scope, own), {"period": period})
    platform.print_result(rule, f"The rule for the {scope} {name} is now {rule['period']}.")


@status_schedule.command("remove")
@connected
def remove_rule(platform: Platform, scope: _Scope, name: _Name) -> None:
    """Remove a rule."""
    site, own = site_and(name, "NAME")
    platform.api.delete(platform.path("status-schedule", site, scope, own))
    removed = {"site": site, "scope": scope, "name": own}
    platform.print_result(removed, f"Removed the rule for the {scope} {name}.")
