"""Notes, due dates and calibrations, as `proto/fieldloom/v1/maintenance.proto` states them."""

from fieldloom_db_server._maintenance._requests import serve_maintenance

__all__ = ["serve_maintenance"]
