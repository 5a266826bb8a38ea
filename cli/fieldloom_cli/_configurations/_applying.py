"""`fieldloom restore` and `config apply`: a preview, a question, and only then a write."""

import sys
from collections import Counter
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import DeviceArgument, Times, Timezone, device_name
from fieldloom_cli._configurations._words import WRITE_TIMEOUT_S, Only, Reason, Yes, print_steps
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_json, say

if TYPE_CHECKING:
    from fieldloom.client import Json

_Identity = Annotated[
    bool, typer.Option("--identity", help="Also copy another device's tag, address and the like.")
]
_PreviewOnly = Annotated[bool, typer.Option("--preview", help="Only show what would change.")]
_Expect = Annotated[
    str | None,
    typer.Option(metavar="PREVIEW", help="Write without asking, if this preview still holds."),
]
_KeepGoing = Annotated[
    bool, typer.Option("--keep-going", help="Write the others even if one is refused or fails.")
]


class _Consent(NamedTuple):
    preview_only: bool
    yes: bool
    expect: str | None
    keep_going: bool
    reason: str


@connected
def restore(
    platform: Platform,
    device: DeviceArgument,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Such as '8h ago'.")] = None,
    predecessor: Annotated[
        bool, typer.Option("--predecessor", help="The last settings of the device it replaced.")
    ] = False,
    other: Annotated[
        str | None, typer.Option("--from", metavar="SITE/TAG", help="Another device's settings.")
    ] = None,
    only: Only = None,
    identity: _Identity = False,
    preview: _PreviewOnly = False,
    yes: Yes = False,
    expect: _Expect = None,
    keep_going: _KeepGoing = False,
    reason: Reason = "",
    timezone: Timezone = None,
) -> None:
    """Give a device its settings of an earlier time, its predecessor's, or another device's."""
    if predecessor == (at is not None or other is not None):
        raise FieldloomError("give --at, --from or both, or else --predecessor")
    times = Times(timezone)
    wanted = {
        "source": other and str(device_name(other)),
        "at": times.parse(at, "--at"),
        "predecessor": predecessor,
        "names": only or [],
        "identity": identity,
    }
    _apply(platform, device, wanted, _Consent(preview, yes, expect, keep_going, reason), times)


@connected
def apply(
    platform: Platform,
    configuration: Annotated[str, typer.Argument(metavar="SITE/NAME[/VERSION]")],
    device: DeviceArgument,
    only: Only = None,
    identity: _Identity = False,
    preview: _PreviewOnly = False,
    yes: Yes = False,
    expect: _Expect = None,
    keep_going: _KeepGoing = False,
    reason: Reason = "",
) -> None:
    """Give a device the settings of a configuration, after a preview."""
    if configuration.count("/") not in (1, 2):
        raise FieldloomError(f"expected SITE/NAME[/VERSION], not {configuration[:80]!r}")
    wanted = {"source": f"config/{configuration}", "names": only or [], "identity": identity}
    _apply(platform, device, wanted, _Consent(preview, yes, expect, keep_going, reason), Times())


def agrees(platform: Platform, question: str) -> bool:
    """Only a person at a terminal can."""
    return not platform.as_json and sys.stdin.isatty() and typer.confirm(question)


def _apply(
    platform: Platform, device: str, wanted: "Json", consent: _Consent, times: Times
) -> None:
    from fieldloom.client import ProblemError

    if consent.preview_only and (consent.yes or consent.expect is not None):
        raise FieldloomError("--preview writes nothing, so it takes neither --yes nor --expect")
    path, fingerprint = platform.path("devices", *device_name(device)), consent.expect
    if fingerprint is None and not consent.yes:
        preview = platform.api.post(f"{path}/preview", wanted)
        if not _approved(platform, preview, consent, times):
            return
        fingerprint = preview["preview"]
    order = {"preview": fingerprint, "keep_going": consent.keep_going, "reason": consent.reason}
    try:
        applied = platform.api.post(f"{path}/apply", wanted | order, timeout=WRITE_TIMEOUT_S)
    except ProblemError as error:
        if "steps" in error.problem:
            _print_outcome(platform, {k: error.problem[k] for k in ("result", "source", "steps")})
        raise
    _print_outcome(platform, applied)


def _approved(platform: Platform, preview: "Json", consent: _Consent, times: Times) -> bool:
    counts, source = Counter(step["action"] for step in preview["steps"]), preview["source"]
    if platform.as_json:
        print_json(preview)
    else:
        say(
            f"From {source['name']}"
            + (f" as of {times.show(source['at'])}" if source["at"] else "")
        )
        print_steps(preview["steps"])
        say(
            f"To change: {counts['change']}. Right already: {counts['keep']}. "
            f"Left out: {counts['leave_out']}. Refused: {counts['refuse']}."
        )
    if consent.preview_only:
        if not platform.as_json:
            say(f"Preview: {preview['preview']}")
        return False
    if counts["refuse"] and not (consent.keep_going and counts["change"]):
        advice = " To write the others, give --keep-going." if counts["change"] else ""
        raise FieldloomError(f"nothing was written, since some settings are refused.{advice}")
    if counts["change"] and not agrees(platform, "Write these changes?"):
        raise FieldloomError(
            f"nothing was written. To write just this, give --expect {preview['preview']}"
        )
    return counts["change"] > 0


def _print_outcome(platform: Platform, applied: "Json") -> None:
    if platform.as_json:
        print_json(applied)
    else:
        print_steps(applied["steps"])
        say(f"Result: {applied['result'].replace('_', ' ')}")
