"""The diagnostics service. It joins the bus and answers probes; it has no other work yet."""

from fieldloom.runtime import Runtime, Service, ServiceSettings

__all__ = ["SERVICE"]


async def _start(runtime: Runtime, settings: ServiceSettings) -> None:
    """The shared runtime is all that runs."""


SERVICE = Service("diagnostics", ServiceSettings, _start)
