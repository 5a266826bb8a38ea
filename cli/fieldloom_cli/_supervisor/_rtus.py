"""One rtu-edge for each RTU of the site files, also as RTUs are added to them and taken out."""

import asyncio
import contextlib
import json
from collections.abc import Sequence
from pathlib import Path

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.errors import FieldloomError
from fieldloom.files import stamp
from fieldloom.v1.devices_pb2 import ForgetRequest
from fieldloom_cli._supervisor._child import Child
from fieldloom_cli._supervisor._devices import PlannedRtu, plan_rtus
from fieldloom_cli._supervisor._family import Family
from fieldloom_cli._supervisor._files import write_private
from fieldloom_cli._supervisor._programs import Programs
from fieldloom_cli._supervisor._state import StateFolder

_LOOK_S = 1.0


class Rtus:
    """Each rtu-edge follows changes within its own RTU by itself."""

    def __init__(self, state: StateFolder, programs: Programs, family: Family) -> None:
        self._programs = programs
        self._family = family
        self._record = state.path / "rtus.json"
        self._running: dict[tuple[str, str], Child] = {}
        self._former: set[tuple[str, str]] = set()
        """RTUs that this folder has run and no longer does, which would be listed for ever."""
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._former = {(site, name) for site, name in json.loads(self._record.read_bytes())}

    def start(self, rtus: Sequence[PlannedRtu], tasks: asyncio.TaskGroup, *, vital: bool) -> None:
        for rtu in rtus:
            if (key := (rtu.site, rtu.name)) not in self._running:
                program = self._programs.rtu_edge(rtu.site_file, *key)
                self._running[key] = self._family.start(program, tasks, vital=vital)
        self._former -= self._running.keys()
        self._write_record()

    async def forget_former(self, bus: Bus) -> None:
        """Raises `BusError` where it must be tried again. Their history stays."""
        for site, name in sorted(self._former):
            try:
                await bus.request(methods.FORGET, ForgetRequest(site=site, rtu=name))
            except BusError as error:
                # A conflict is the RTU's last heartbeat, or its running somewhere else now.
                if error.code is Code.CONFLICT:
                    continue
                if error.code is not Code.NOT_FOUND:
                    raise
            self._former.discard((site, name))
            self._write_record()

    async def follow(self, site_files: Sequence[Path], bus: Bus, tasks: asyncio.TaskGroup) -> None:
        applied = last = None
        while True:
            await asyncio.sleep(_LOOK_S)
            with contextlib.suppress(BusError):
                await self.forget_former(bus)
            before, last = last, [stamp(file) for file in site_files]
            if last != before or last == applied:
                continue
            try:
                rtus = await asyncio.to_thread(plan_rtus, site_files)
            except FieldloomError as error:
                self._family.complain(f"The changed site file is not in force:\n{error}")
                last = None  # Mending a description does not touch the site file, so look again.
                continue
            self._family.complain("")
            applied = last
            for key in self._running.keys() - {(rtu.site, rtu.name) for rtu in rtus}:
                await self._family.dismiss(self._running.pop(key))
                self._former.add(key)
            self.start(rtus, tasks, vital=False)

    def _write_record(self) -> None:
        write_private(self._record, json.dumps(sorted(self._former | self._running.keys())) + "\n")
