"""A real `fieldloom up` for a benchmark, and a connection to its bus."""

import asyncio
import contextlib
import re
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from fieldloom.bus import Bus
from fieldloom.runtime import configure_logs


@contextlib.asynccontextmanager
async def running_platform(folder: Path, site_file: Path) -> AsyncIterator[Bus]:
    configure_logs("benchmark", "error", "text")
    state = folder / "state"
    command = ["-m", "fieldloom_cli", "up", str(site_file), "--state", str(state), "--port", "0"]
    process = await asyncio.create_subprocess_exec(
        sys.executable, *command, stdout=asyncio.subprocess.DEVNULL
    )
    try:
        while not (state / "client.json").exists():
            with contextlib.suppress(TimeoutError):
                status = await asyncio.wait_for(process.wait(), 0.2)
                sys.exit(f"fieldloom up ended with status {status}")
        settings = (state / "nats" / "server.conf").read_text()
        address, token = (_setting(settings, name) for name in ("listen", "token"))
        async with Bus([f"nats://{address}"], token=token, name="benchmark") as bus:
            await bus.wait_connected()
            yield bus
    finally:
        if process.returncode is None:
            process.terminate()
        await process.wait()


def _setting(settings: str, name: str) -> str:
    found = re.search(rf'{name}: "?([^"\s]+)', settings)
    if found is None:
        sys.exit(f"the broker's settings have no {name}")
    return found[1]
