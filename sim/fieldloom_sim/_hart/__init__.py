"""Simulated HART devices, and the HART-IP server in front of them."""
