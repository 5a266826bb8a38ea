"""`fieldloom export` and `fieldloom merge`."""

import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import From, Times, Timezone, To, site_or_device
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_json, print_table, save, say, warn

if TYPE_CHECKING:
    from fieldloom.client import Json

_PART_BYTES = 2**18
_MAX_FILE_BYTES = 256 * _PART_BYTES
_MAX_TRANSACTIONS = 50_000
_MERGE_TIMEOUT_S = 180
_MEDIA_TYPE = "application/jsonl"
_IN_PIECES = "Export one site, device or range of time at a time."


@connected
def export(
    platform: Platform,
    name: Annotated[
        str | None, typer.Argument(metavar="[SITE[/TAG]]", help="Only this site or device.")
    ] = None,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", metavar="FILE", readable=False, help="Write to this file."),
    ] = None,
) -> None:
    """Print the transactions as a file that another Fieldloom can merge."""
    times = Times(timezone)
    site, tag = site_or_device(name)
    period = {"from": times.parse(start, "--from"), "to": times.parse(end, "--to")}
    count = -2  # The first line and the last hold none.

    def counted() -> Iterator[bytes]:
        nonlocal count
        for piece in platform.api.download(
            "/transactions/export", {"site": site, "tag": tag, **period}
        ):
            count += piece.count(b"\n")
            yield piece

    save(counted(), output)
    if output is not None:
        platform.print_result({"transactions": count}, f"Transactions in {output}: {count:,}")
    if count > _MAX_TRANSACTIONS:
        warn(f"One merge takes at most {_MAX_TRANSACTIONS:,} transactions. {_IN_PIECES}")


@connected
def merge(
    platform: Platform,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", readable=False, help="From 'fieldloom export'.")
    ],
    preview: Annotated[
        bool, typer.Option("--preview", help="Only show what would happen.")
    ] = False,
    reason: Annotated[str, typer.Option(metavar="TEXT", help="For the audit log.")] = "",
    timezone: Timezone = None,
) -> None:
    """Add another Fieldloom's transactions at their true times. No device is written to."""
    times = Times(timezone)
    data, upload = _read(file), None
    if len(data) > _PART_BYTES:
        upload = secrets.token_hex(16)
        for part, start in enumerate(range(0, len(data), _PART_BYTES), 1):
            platform.api.request(
                "PUT",
                platform.path("transactions", "uploads", upload, part),
                content=data[start : start + _PART_BYTES],
                content_type=_MEDIA_TYPE,
            )
    report = platform.api.request(
        "POST",
        "/transactions/merge",
        query={"upload": upload, "preview": preview, "reason": reason},
        content=None if upload else data,
        content_type=_MEDIA_TYPE,
        timeout=_MERGE_TIMEOUT_S,
    )
    if platform.as_json:
        print_json(report)
    else:
        _print_report(report, times)


def _read(file: Path) -> bytes:
    try:
        with file.open("rb") as opened:
            data = opened.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise FieldloomError(f"{file}: {error.strerror}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise FieldloomError(f"{file} is larger than {_MAX_FILE_BYTES >> 20} MiB. {_IN_PIECES}")
    return data


def _print_report(report: "Json", times: Times) -> None:
    if notes := report["notes"]:
        print_table(
            ("Time", "Point", "Finding", "What happened"),
            (
                (
                    times.show(note["theirs"]["time"]),
                    note["theirs"]["point"],
                    note["kind"] if note["kind"] == "explained" else f"conflict: {note['kind']}",
                    note["text"],
                )
                for note in notes
            ),
        )
    if more := report["conflicts"] + report["explained"] - len(notes):
        say(f"... and {more:,} more.")
    say(
        f"{'To add' if report['preview'] else 'Added'}: {report['added']:,}. "
        f"Known already: {report['known']:,}. Conflicts: {report['conflicts']:,}. "
        f"Explained: {report['explained']:,}."
    )
    if report["preview"]:
        say("This was a preview: nothing has changed.")
