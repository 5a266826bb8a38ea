"""`fieldloom history`."""

from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import From, Times, Timezone, is_relative, point_name
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._printing import print_json_items, print_table

_PAGE = 10_000


@connected
def history(
    platform: Platform,
    name: Annotated[str, typer.Argument(metavar="POINT", help="Such as north/FT-101/pv.")],
    start: From = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="TIME", help="Likewise. With --every, it is not included."),
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="What held at each step, such as 5min or 1d."),
    ] = None,
    timezone: Timezone = None,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """Print a point's stored values, by default those of the last hour."""
    path = platform.path("history", *point_name(name))
    times = Times(timezone)
    # Both ends are fixed here, or they would move on from one page to the next.
    last = times.moment("now" if end is None else end, "--to")
    first = _hour_before(last) if start is None else times.moment(start, "--from")
    if first > last:
        raise FieldloomError("--from is later than --to, which is now unless given")
    if every is not None and (start is None or is_relative(start)):
        first = _on_a_step(first, every, times)
    query = {"from": first, "to": last, "every": every, "timezone": timezone, "limit": _PAGE}
    if (export := Export(as_csv, semicolons, output)).wanted:
        export.run(platform, path, query)
        return

    pages = platform.api.pages(path, query)
    page = next(pages)
    items = chain(page["items"], (item for more in pages for item in more["items"]))
    if platform.as_json:
        print_json_items(items, **{key: page[key] for key in ("name", "unit", "before")})
        return
    timespec = "seconds" if every and not _has_fractions(first, every) else "milliseconds"
    print_table(
        ("Time", "Value", "Unit", "Quality", "Reason"),
        (
            (
                times.show(item["time"], timespec),
                *map(item.get, ("value", "unit", "quality", "reason")),
            )
            for item in items
        ),
        empty="Nothing was stored in that time.",
    )


def _hour_before(last: datetime) -> datetime:
    return last - timedelta(hours=1) if last.year > 1 else last


def _on_a_step(first: datetime, every: str, times: Times) -> datetime:
    from fieldloom.clock import from_us, to_us
    from fieldloom.steps import Step

    try:
        return from_us(Step.parse(every, times.zone or UTC).rounded_down_us(to_us(first)))
    except (OverflowError, ValueError) as error:
        raise FieldloomError(f"--every: {error}") from None


def _has_fractions(first: datetime, every: str) -> bool:
    from fieldloom.durations import parse_duration

    return bool(first.microsecond or parse_duration(every) % 1)
