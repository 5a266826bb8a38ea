"""Simulated Modbus devices, and the Modbus TCP server in front of them."""
