"""The device-server service."""
