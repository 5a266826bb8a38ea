"""The ui-gateway service."""
