"""The HART driver."""

from fieldloom_rtu_edge._hart._driver import HartDriver
from fieldloom_rtu_edge._hart._scan import scan

__all__ = ["HartDriver", "scan"]
