"""The db-server service."""
