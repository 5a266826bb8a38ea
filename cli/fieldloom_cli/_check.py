"""`fieldloom check`."""

import sys
from typing import Annotated

import typer


def check(files: Annotated[list[str], typer.Argument(metavar="FILE...")]) -> None:
    """Check site files and device descriptions, and list every mistake as FILE:LINE.

    The descriptions that a site file names, and its library, are checked with it.
    No device is contacted.
    """
    from fieldloom.files import FileError, Problem

    shown: set[Problem] = set()
    for file in files:
        try:
            summary = _summary(file)
        except FileError as error:
            for problem in error.problems:
                if problem not in shown:  # Several files may lead to one description.
                    print(problem, file=sys.stderr)
            shown.update(error.problems)
        else:
            encoding = sys.stdout.encoding
            line = f"{file}: OK, {summary}".encode(encoding, "backslashreplace").decode(encoding)
            print(line, flush=True)
    if shown:
        raise typer.Exit(1)


def _summary(file: str) -> str:
    from fieldloom.descriptions import DESCRIPTION_KEYS, load_any_description
    from fieldloom.files import FileError, Problem, Problems, nearest, read_yaml
    from fieldloom.site import SITE_KEYS, load_site

    if file.lower().endswith(".icl"):
        raise FileError([Problem(file, 1, "programs cannot be checked yet")])
    problems = Problems()
    top = read_yaml(file, problems)
    if top is None:
        raise problems.error()
    # Misspelt keys count too, so that they get the right reader's advice.
    meant = {nearest(key, sorted(SITE_KEYS | DESCRIPTION_KEYS)) for key in list(top)[:100]}
    if len(meant & DESCRIPTION_KEYS) > len(meant & SITE_KEYS):
        description = load_any_description(file)
        counts = [_counted(len(description.parameters), "parameter")]
        if description.methods:
            counts.append(_counted(len(description.methods), "method"))
        return f"description of {description.model} with {' and '.join(counts)}"
    if not meant & SITE_KEYS:
        top.report(
            None,
            "expected a site file (with the keys site and rtus) "
            "or a device description (with model, protocol and parameters)",
        )
        raise problems.error()
    site = load_site(file)
    channels = [channel for rtu in site.rtus for channel in rtu.channels]
    counts = [
        _counted(len(site.rtus), "RTU"),
        _counted(len(channels), "channel"),
        _counted(sum(len(channel.devices) for channel in channels), "listed device"),
    ]
    if site.library.own:
        counts.append(_counted(len(site.library.own), "library description"))
    unchecked = f" ({_counted(len(site.programs), 'program')} not checked)" if site.programs else ""
    return f"site {site.name} with {', '.join(counts)}{unchecked}"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
