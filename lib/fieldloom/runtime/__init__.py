"""What every service runs on: settings, logs, the bus, supervised tasks, probes and shutdown."""

from fieldloom.runtime._logs import configure_logs
from fieldloom.runtime._runtime import Runtime, Service, run_service, running
from fieldloom.runtime._settings import Duration, ServiceSettings, load_settings

__all__ = [
    "Duration",
    "Runtime",
    "Service",
    "ServiceSettings",
    "configure_logs",
    "load_settings",
    "run_service",
    "running",
]
