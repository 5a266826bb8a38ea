"""The life of a service, from its settings to a clean stop."""

import asyncio
import contextlib
import gc
import signal
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Generic

import structlog
import uvloop

from fieldloom.bus import Bus
from fieldloom.runtime._http import Application, Front, listen, serving
from fieldloom.runtime._logs import configure_logs
from fieldloom.runtime._settings import Settings, load_settings
from fieldloom.runtime._supervision import SupervisedTasks

_log = structlog.get_logger()


class Runtime:
    """What a service is handed when it starts."""

    def __init__(self, bus: Bus, http_port: int) -> None:
        self.bus = bus
        self.http_port = http_port
        self.cleanup = contextlib.AsyncExitStack()
        """Unwound on stopping: after the tasks have ended, and while the bus is still there."""
        self._tasks = SupervisedTasks()
        self._conditions: dict[str, Callable[[], str | None]] = {"bus": lambda: bus.problem}
        self._phase: str | None = None
        self._front = Front(self._tasks.problems, self.unready)

    def spawn(self, name: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Run `work` until it returns, is cancelled, or the service stops.

        If it raises, the error is logged, `/healthz` shows it, and it is called again.
        """
        return self._tasks.spawn(name, work)

    def require(self, name: str, problem: Callable[[], str | None]) -> None:
        """Add a condition to `/readyz`. `problem` returns what is wrong, or `None`."""
        self._conditions[name] = problem

    def serve_http(self, application: Application) -> None:
        """Pass all but the probes and metrics to an ASGI application."""
        self._front.application = application

    def unready(self) -> dict[str, str]:
        problems = {"service": self._phase, **{n: ask() for n, ask in self._conditions.items()}}
        return {name: problem for name, problem in problems.items() if problem is not None}


@dataclass(frozen=True)
class Service(Generic[Settings]):
    name: str
    settings: type[Settings]
    start: Callable[[Runtime, Settings], Awaitable[None]]
    """Sets the service up and returns. It must not wait for the broker or another service."""


@contextlib.asynccontextmanager
async def running(service: Service[Settings], settings: Settings) -> AsyncIterator[Runtime]:
    """Run a service on the present event loop, for the length of the block."""
    token = settings.nats_token.get_secret_value() if settings.nats_token else None
    with listen(settings.http_host, settings.http_port) as listener:
        bus = Bus(settings.nats_urls, token=token, name=service.name)
        runtime = Runtime(bus, listener.getsockname()[1])
        async with bus, runtime.cleanup:
            try:
                await service.start(runtime, settings)
                async with serving(runtime._front, listener, settings.trusted_proxies):
                    _log.info("started", host=settings.http_host, port=runtime.http_port)
                    try:
                        yield runtime
                    finally:
                        runtime._phase = "stopping"
                        await bus.stop_serving()
            finally:
                await runtime._tasks.stop()
    _log.info("stopped")


def run_service(service: Service[Any]) -> None:
    """Run a service as this process's whole work, until SIGINT or SIGTERM."""
    settings = load_settings(service.settings)
    configure_logs(service.name, settings.log_level, settings.log_format)

    # At the default of 700, a busy service spends pauses of 100 ms and more on full collections.
    gc.set_threshold(50_000)
    gc.freeze()

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with running(service, settings):
            await stop.wait()

    uvloop.run(main())
