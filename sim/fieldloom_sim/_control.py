"""The private channel by which the commands under `fieldloom sim` reach a running simulator.

One line of JSON each way, on a loopback port. The port and a token are in a file that only its
owner can read. A Unix socket would not do: its path may have only about 100 bytes.
"""

import json
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fieldloom.errors import FieldloomError
from fieldloom.names import MAX_PART_LENGTH
from fieldloom_sim._faults import Fault
from fieldloom_sim._folder import SimFolder
from fieldloom_sim._signals import run_time
from fieldloom_sim._switchboard import InstrumentState, Switchboard
from fieldloom_sim._wire import LOOPBACK, Link, Server

_MAX_REQUEST = 4096
_MAX_REPLY = 4 << 20
_TIMEOUT_S = 10


class ControlServer(Server):
    def __init__(self, switchboard: Switchboard) -> None:
        super().__init__(LOOPBACK, 0, run_time)
        self._switchboard = switchboard
        self._token = secrets.token_hex(16)

    def announce(self, folder: SimFolder) -> None:
        contact = json.dumps({"port": self.port, "token": self._token})
        folder.write(folder.control, contact + "\n", 0o600)

    def _converse(self, link: Link) -> Callable[[bytes], None]:
        pending = bytearray()

        def receive(data: bytes) -> None:
            pending.extend(data)
            if len(pending) > _MAX_REQUEST:
                link.close()
            elif pending.endswith(b"\n"):
                link.send(json.dumps(self._reply(bytes(pending))).encode() + b"\n")
                link.close()

        return receive

    def _reply(self, line: bytes) -> dict[str, object]:
        try:
            request = json.loads(line)
            if not secrets.compare_digest(request["token"], self._token):
                raise FieldloomError("the simulator did not accept the token")
            if "tag" not in request:
                return {"instruments": self._switchboard.states()}
            tag, board, now = str(request["tag"]), self._switchboard, run_time()
            if "parameter" in request:
                return {"text": board.key_in(tag, str(request["parameter"]), request["value"], now)}
            if "apply" in request:
                apply, release = request["apply"], request["release"]
                return {"text": board.calibrate(tag, apply, now, release=release)}
            fault = Fault(request["fault"])
            return {"instruments": [board.switch(tag, fault, on=request["on"])]}
        except FieldloomError as error:
            return {"error": str(error)}
        except (ValueError, LookupError, TypeError, RecursionError):
            return {"error": "the simulator did not understand the request"}


def list_faults(state: Path) -> list[InstrumentState]:
    return [InstrumentState(*each) for each in _ask(SimFolder(state), {})["instruments"]]


def switch_fault(state: Path, tag: str, fault: Fault, *, on: bool) -> InstrumentState:
    reply = _ask(SimFolder(state), {"tag": tag, "fault": fault, "on": on})
    return InstrumentState(*reply["instruments"][0])


def use_keypad(state: Path, tag: str, parameter: str, value: str | None) -> str:
    """Returns what the display then shows. With no value, nothing is changed."""
    request = {"tag": tag, "parameter": parameter, "value": value}
    return str(_ask(SimFolder(state), request)["text"])


def use_calibrator(state: Path, tag: str, apply: float | None, *, release: bool) -> str:
    return str(_ask(SimFolder(state), {"tag": tag, "apply": apply, "release": release})["text"])


def _ask(folder: SimFolder, request: dict[str, Any]) -> dict[str, Any]:
    if len(request.get("tag", "")) > MAX_PART_LENGTH:
        raise FieldloomError(f"a tag has at most {MAX_PART_LENGTH} characters")
    if len(json.dumps(request)) > _MAX_REQUEST - 100:
        raise FieldloomError("the parameter's name, or its value, is too long")
    try:
        # The file of a killed simulator names a port that may be another program's by now.
        if not folder.in_use():
            raise FieldloomError(
                f"no simulator is running on {folder.state}; start 'fieldloom sim' or "
                "'fieldloom up', or name its folder with --state"
            )
        contact = json.loads(folder.control.read_bytes())
        with socket.create_connection((LOOPBACK, contact["port"]), _TIMEOUT_S) as connection:
            connection.sendall(json.dumps(request | {"token": contact["token"]}).encode() + b"\n")
            with connection.makefile("rb") as stream:
                reply: dict[str, Any] = json.loads(stream.readline(_MAX_REPLY))
    except PermissionError:
        raise FieldloomError(f"the simulator on {folder.state} belongs to another user") from None
    except FileNotFoundError:
        raise FieldloomError(f"the simulator on {folder.state} is still starting") from None
    except (OSError, ValueError, LookupError, TypeError):
        raise FieldloomError(f"the simulator on {folder.state} does not answer") from None
    if "error" in reply:
        raise FieldloomError(reply["error"])
    return reply
