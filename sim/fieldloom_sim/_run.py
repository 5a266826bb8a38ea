"""Running the demo plant until a signal stops it."""

import asyncio
import contextlib
import os
import signal
from collections.abc import Callable, Mapping
from pathlib import Path

import uvloop

from fieldloom_sim._control import ControlServer
from fieldloom_sim._demo import DemoPlant
from fieldloom_sim._folder import SimFolder
from fieldloom_sim._signals import run_time
from fieldloom_sim._switchboard import Switchboard
from fieldloom_sim._wire import PortError, Server

_TICK_S = 1.0


def run_demo(
    state: Path, host: str, ports: Mapping[str, int], on_ready: Callable[[DemoPlant, Path], None]
) -> None:
    """`ports` has those that the user chose, by channel. `on_ready` gets the site file's path."""
    uvloop.run(_run(SimFolder(state), host, ports, on_ready))


async def _run(
    folder: SimFolder,
    host: str,
    ports: Mapping[str, int],
    on_ready: Callable[[DemoPlant, Path], None],
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with contextlib.AsyncExitStack() as running:
        running.enter_context(folder.claimed())
        plant = DemoPlant(host)
        await _listen(running, plant.servers, ports, folder.earlier_ports())
        folder.keep_ports({name: server.port for name, server in plant.servers.items()})
        control = await running.enter_async_context(ControlServer(Switchboard(plant.instruments)))
        control.announce(folder)
        for name, text in plant.files().items():
            folder.write(folder.path / name, text)
        folder.write(folder.ready, f"{os.getpid()}\n")
        on_ready(plant, folder.site)
        while not stop.is_set():
            plant.process.advance(run_time())  # It runs on while nobody reads it.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_TICK_S):
                    await stop.wait()


async def _listen(
    running: contextlib.AsyncExitStack,
    servers: Mapping[str, Server],
    chosen: Mapping[str, int],
    earlier: Mapping[str, int],
) -> None:
    """Chosen ports first, then the last run's, then free ones, so that none takes another's."""
    waiting = dict(servers)

    async def start(name: str, port: int) -> None:
        waiting[name].port = port
        await running.enter_async_context(waiting[name])
        del waiting[name]

    for name, port in chosen.items():
        await start(name, port)
    for name in waiting.keys() & earlier.keys():
        with contextlib.suppress(PortError):
            await start(name, earlier[name])
    for name in list(waiting):
        await start(name, 0)
