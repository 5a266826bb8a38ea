"""`/api/v1/om`: the object manager's text protocol, with changes only."""

from collections.abc import Iterator

from fieldloom.bus import BusError, Code
from fieldloom_ui_gateway.live import Change, Watcher
from fieldloom_ui_gateway.sockets._connection import NORMAL, Dialect, HangUp
from fieldloom_ui_gateway.sockets._om_text import format_name, format_value, parse_command


class OmDialect(Dialect):
    refreshes = False
    heartbeat = None

    async def obey(self, command: str, watcher: Watcher) -> str | None:
        match parse_command(command):
            case "OMOPEN", []:
                raise BusError(Code.INVALID, "OMOPEN needs names, as in OMOPEN north/FT-101/pv")
            case "OMOPEN", names:
                await watcher.watch_together(names)
                return None
            case "OMCLOSE", []:
                watcher.unwatch_all()
                return "OMCLOSEOK"
            case "OMCLOSE", names:
                watcher.unwatch(names)
                return "OMCLOSEOK"
            case "OMBREAK", _:
                raise HangUp(NORMAL)
            case _:
                raise BusError(Code.INVALID, "expected OMOPEN, OMCLOSE or OMBREAK")

    def refusal(self, error: BusError) -> str:
        return f"OMERROR {error}"

    def frames(self, changes: list[Change]) -> Iterator[str]:
        if changes:
            yield "OMUPDATE " + "; ".join(
                [f"{format_name(name)}={update.encoded(format_value)}" for name, update in changes]
            )
