"""Reads and writes of any device by its description. See docs/writing.md."""

from fieldloom_device_server._access._commands import CommandResult
from fieldloom_device_server._access._hooks import EditAction
from fieldloom_device_server._access._parameters import Parameters
from fieldloom_device_server._access._present import is_away

__all__ = ["CommandResult", "EditAction", "Parameters", "is_away"]
