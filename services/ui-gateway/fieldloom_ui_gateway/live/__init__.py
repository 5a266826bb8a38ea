"""Live values for any number of clients, whatever door they come through."""

from fieldloom_ui_gateway.live._latest import Update
from fieldloom_ui_gateway.live._locks import LockNews
from fieldloom_ui_gateway.live._values import LiveValues
from fieldloom_ui_gateway.live._watcher import MAX_NAMES_IN_LIST, Change, Watcher

__all__ = ["MAX_NAMES_IN_LIST", "Change", "LiveValues", "LockNews", "Update", "Watcher"]
