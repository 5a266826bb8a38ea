"""What `fieldloom up` runs on: child processes, their ports and logs, and the state folder."""

from fieldloom_cli._supervisor._logs import Log
from fieldloom_cli._supervisor._platform import run_platform
from fieldloom_cli._supervisor._ports import reserved_port
from fieldloom_cli._supervisor._postgres import EmbeddedPostgres

__all__ = ["EmbeddedPostgres", "Log", "reserved_port", "run_platform"]
