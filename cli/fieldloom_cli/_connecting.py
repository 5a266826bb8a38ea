"""How a command reaches a running platform.

`connected` gives a command `--state`, `--url`, `--token-file` and `--json`, and hands it a
`Platform` as its first argument:

    @connected
    def events(
        platform: Platform, device: DeviceArgument, start: From = None, timezone: Timezone = None
    ) -> None:
        '''List what happened to a device.'''
        site, tag = device_name(device)
        times = Times(timezone)
        query = {"site": site, "tag": tag, "from": times.parse(start, "--from")}
        platform.print_list(
            platform.api.items("/events", query),
            ("Time", "Kind", "Text"),
            lambda event: (times.show(event["time"]), event["kind"], event["text"]),
        )

`_arguments` reads times and names, and `_printing` prints. Put a name into an address with
`platform.path("devices", site, tag)`. Import `fieldloom.client` only inside a function: httpx would
slow down every other command.
"""

import functools
import inspect
import json
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Concatenate, NamedTuple

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._printing import harmless, print_json, print_json_items, print_table, say

if TYPE_CHECKING:
    from fieldloom.client import Connection, Json

_DEFAULT_STATE = Path(".fieldloom")
_MAX_FILE_BYTES = 2**16


class Platform(NamedTuple):
    api: "Connection"
    as_json: bool

    @staticmethod
    def path(*parts: str | int) -> str:
        from fieldloom.client import path

        return path(*parts)

    def print_list(
        self,
        items: Iterable["Json"],
        headings: Sequence[str],
        row: Callable[["Json"], Sequence[object]],
        *,
        empty: str = "Nothing found.",
    ) -> None:
        """As a table, or with `--json` as `{"items": [...]}`."""
        if self.as_json:
            print_json_items(items)
        else:
            print_table(headings, map(row, items), empty=empty)

    def print_result(self, document: "Json", words: str) -> None:
        """The words, or with `--json` the document."""
        if self.as_json:
            print_json(document)
        else:
            say(words)


def _shared_options(
    *,
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", readable=False, help="The state folder of 'up'.  [default: .fieldloom]"
        ),
    ] = None,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="Another platform's address, or FIELDLOOM_URL."),
    ] = None,
    token_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", readable=False, help="Holds an API token, in place of FIELDLOOM_TOKEN."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only JSON.")] = False,
) -> None: ...


def connected(command: Callable[Concatenate[Platform, ...], None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(
        *, state: Path | None, url: str | None, token_file: Path | None, as_json: bool, **own: Any
    ) -> None:
        from fieldloom.client import Connection

        try:
            with Connection(*_access(state, url, token_file)) as api:
                command(Platform(api, as_json), **own)
        except FieldloomError as error:
            # The platform's errors quote users and devices.
            error.args = (harmless(str(error)),)
            raise

    # Typer reads a command's options from its signature and annotations.
    _, *own = inspect.signature(command).parameters.values()
    parameters = [*own, *inspect.signature(_shared_options).parameters.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _access(state: Path | None, url: str | None, token_file: Path | None) -> tuple[str, str]:
    """The address and the token. A state folder's token never goes to any other address."""
    if state is not None and url is not None:
        raise FieldloomError("give either --state or --url, not both")
    token = None if token_file is None else _read(token_file)
    if state is None:
        url = os.environ.get("FIELDLOOM_URL") or None if url is None else url
        if token is None:
            token = os.environ.get("FIELDLOOM_TOKEN", "").strip() or None
            if token is not None and url is None:
                # Going on would act as the folder's admin, and not as the token's user.
                raise FieldloomError(
                    "FIELDLOOM_TOKEN is set, but no address: give --url or set FIELDLOOM_URL"
                )
    if url is None:
        url, admins = _client_file(state or _DEFAULT_STATE)
        return url, admins if token is None else token
    if token is None:
        raise FieldloomError("an address needs a token: set FIELDLOOM_TOKEN or give --token-file")
    return url, token


def _client_file(state: Path) -> tuple[str, str]:
    file = state / "client.json"
    try:
        text = _read(file)
    except FieldloomError as error:
        if not isinstance(error.__cause__, FileNotFoundError):
            raise
        raise FieldloomError(
            f"no platform is running on {state}: there is no {file}.\n"
            "Start one with 'fieldloom up', or name one with --state or --url."
        ) from None
    try:
        match json.loads(text):
            case {"url": str(url), "token": str(token)}:
                return url, token
    except ValueError:
        pass
    raise FieldloomError(f'{file}: expected JSON with "url" and "token"')


def _read(file: Path) -> str:
    try:
        with file.open("rb") as opened:
            raw = opened.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise FieldloomError(f"{file}: {error.strerror}") from error
    # Windows PowerShell's `>` saves UTF-16.
    encoding = "utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    if text := raw.decode(encoding, "replace").strip():
        return text
    raise FieldloomError(f"{file} is empty")
