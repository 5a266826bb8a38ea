"""Named configurations and planned changes, as `configurations.proto` and `plans.proto` state."""

from fieldloom_db_server._configurations._serving import serve_configurations

__all__ = ["serve_configurations"]
