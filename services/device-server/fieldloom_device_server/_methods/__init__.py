"""Running a description's methods and edit actions, and taking locks. See docs/methods.md."""

from fieldloom_device_server._methods._methods import Methods

__all__ = ["Methods"]
