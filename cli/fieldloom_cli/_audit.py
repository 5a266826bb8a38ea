"""`fieldloom audit`."""

from typing import Annotated

import typer

from fieldloom_cli._arguments import From, Times, Timezone, To
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._printing import print_json, say

_MOST_IN_JSON = 10_000

audit = typer.Typer(no_args_is_help=True, help="Read the audit log, and check the logs.")


@audit.command("list")
@connected
def list_records(
    platform: Platform,
    name: Annotated[
        str | None, typer.Argument(metavar="[SITE[/TARGET]]", help="Such as north/FT-101.")
    ] = None,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """List who asked for what, and what came of it, in the order of recording."""
    times = Times(timezone)
    site, _, target = (name or "").partition("/")
    query = {
        "site": site or None,
        "target": target or None,
        "from": times.parse(start, "--from"),
        "to": times.parse(end, "--to"),
    }
    if (export := Export(as_csv, semicolons, output)).wanted:
        export.run(platform, "/audit", {**query, "timezone": timezone})
        return
    columns = ("user", "computer", "site", "target", "action", "outcome", "detail")
    platform.print_list(
        platform.api.items("/audit", query),
        ("time", *columns),
        lambda record: (times.show(record["time"]), *map(record.get, columns)),
    )


@audit.command()
@connected
def verify(
    platform: Platform,
    heads: Annotated[
        list[str] | None,
        typer.Option(
            "--head", metavar="HEAD", help="A head that an earlier check printed. Repeatable."
        ),
    ] = None,
) -> None:
    """Find changed, removed and inserted rows in the transactions and the audit log.

    The exit status is 1 if there are any. Keep the heads that it prints where the database's
    administrators cannot change them: only against those does a log that was rewritten whole show.
    """
    damage: list[object] = []
    for page in platform.api.pages("/audit/verify", {"head": heads}):
        if platform.as_json:
            damage += page["items"][: _MOST_IN_JSON - len(damage)]
        else:
            for item in page["items"]:
                say(item["text"])
    checked = f"Checked {page['rows_checked']:,} rows"
    if platform.as_json:
        print_json(
            {key: page[key] for key in ("intact", "rows_checked", "heads")} | {"items": damage}
        )
    elif page["intact"]:
        noted = ", and hold what was noted" if heads else ""
        say(f"{checked}: the logs are intact{noted}. To check against later, note their heads:")
        say("\n".join(page["heads"]))
    else:
        say(f"{checked}: the logs are DAMAGED. Their heads are:")
        say("\n".join(page["heads"]))
    if not page["intact"]:
        raise typer.Exit(1)
