"""The rtu-edge service."""
