"""The `fieldloom` command."""

from fieldloom_cli._main import main

__all__ = ["main"]
