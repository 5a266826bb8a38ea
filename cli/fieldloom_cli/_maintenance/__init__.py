"""`fieldloom notes`, `due` and `calibrations`."""

from fieldloom_cli._maintenance._calibrations import calibrations
from fieldloom_cli._maintenance._due import due
from fieldloom_cli._maintenance._notes import notes

__all__ = ["calibrations", "due", "notes"]
