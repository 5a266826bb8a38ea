"""Output in which nothing that users or devices wrote can steer the terminal.

Rich is left out on purpose: it would read `[red]` as markup, and cut or wrap a name that is there
to be copied.
"""

import json
import os
import sys
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path

from fieldloom.errors import FieldloomError

_ROWS_MEASURED = 1000
_WIDEST_PADDING = 60
_STEERING = frozenset({"Cc", "Cs", "Zl", "Zp"})
_REORDERING = frozenset({"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"})


def harmless(text: str) -> str:
    """With control characters spelt out, as `\\x1b`. Line breaks stay."""
    if text.isprintable():
        return text
    return "".join(map(_spelt, text.replace("\r\n", "\n")))


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(harmless(text).encode(encoding, "backslashreplace").decode(encoding))


def warn(text: str) -> None:
    """On standard error, so it may go with `--json`."""
    sys.stdout.flush()
    print(harmless(text), file=sys.stderr)


def shown(value: object) -> str:
    """A value of the API's JSON as a table's cell."""
    match value:
        case None:
            return "-"
        case bool():
            return "true" if value else "false"
        case float():
            return repr(value).removesuffix(".0")
        case list() | tuple():
            return ", ".join(map(shown, value)) or "-"
    return str(value)


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], *, empty: str = "Nothing found."
) -> None:
    """The first rows set the widths, so that a list of any length needs no more memory."""
    lines = chain.from_iterable(map(_lines, rows))
    first = list(islice(lines, _ROWS_MEASURED))
    if not first:
        say(empty)
        return
    _print_columns([[heading.upper() for heading in headings], *first], lines)


def print_fields(fields: Mapping[str, object]) -> None:
    """One thing, as a line for each label and value."""
    _print_columns([line for k, v in fields.items() for line in _lines((f"{k}:", v))], ())


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_json_items(items: Iterable[object], **members: object) -> None:
    """`{"items": [...]}`, an item a line. If the list breaks off, the JSON is left incomplete."""
    lines = (json.dumps(item, allow_nan=False) for item in items)
    first = next(lines, "")
    print(json.dumps({**members, "items": []}, allow_nan=False).removesuffix("]}"))
    print(first, end="")
    for line in lines:
        print(f",\n{line}", end="")
    print("\n]}" if first else "]}")


def save(chunks: Iterable[bytes], file: Path | None = None) -> None:
    """Write a download to standard output, or to a file that appears only once it is whole."""
    if file is not None:
        try:
            _save_whole(chunks, file)
        except OSError as error:
            raise FieldloomError(f"{file}: {error.strerror}") from None
    elif sys.stdout.isatty():
        rest = b""
        for chunk in chunks:
            whole, found, rest = (rest + chunk).rpartition(b"\n")
            if found:
                say(whole.decode("utf-8-sig", "replace").removesuffix("\r"))
        if rest:
            say(rest.decode("utf-8-sig", "replace"))
    else:
        sys.stdout.flush()
        sys.stdout.buffer.writelines(chunks)


def _save_whole(chunks: Iterable[bytes], file: Path) -> None:
    if file.exists() and not file.is_file():
        with file.open("wb") as pipe:
            pipe.writelines(chunks)
        return
    file = file.resolve()
    partial = file.with_name(f".fieldloom-{os.getpid()}.partial")
    try:
        with partial.open("xb") as out:
            if file.exists():
                partial.chmod(file.stat().st_mode)
            out.writelines(chunks)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def _spelt(character: str) -> str:
    steers = (
        unicodedata.category(character) in _STEERING
        or unicodedata.bidirectional(character) in _REORDERING
    )
    return ascii(character)[1:-1] if steers and character != "\n" else character


def _lines(row: Sequence[object]) -> list[Sequence[str]]:
    """A cell's further lines stay in its column, where they cannot pass for another row."""
    return list(zip_longest(*(harmless(shown(cell)).split("\n") for cell in row), fillvalue=""))


def _print_columns(measured: list[Sequence[str]], more: Iterable[Sequence[str]]) -> None:
    from rich.cells import cell_len

    widths = [
        min(max(map(cell_len, column)), _WIDEST_PADDING) for column in zip(*measured, strict=True)
    ]
    for line in chain(measured, more):
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        say("  ".join(cells).rstrip())
