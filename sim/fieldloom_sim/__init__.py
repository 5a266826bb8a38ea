"""Simulated devices and the demo plant."""
