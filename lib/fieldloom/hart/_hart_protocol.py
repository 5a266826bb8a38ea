"""The one place that uses the hart-protocol package.

Only its check byte is taken. Its reader jams after a damaged frame, its packed ASCII loses text,
and its writer knows neither short frames nor the secondary master.
"""

from collections.abc import Callable
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType


def _load_tools() -> ModuleType:
    """Load `hart_protocol.tools` alone, since importing the package runs `git`."""
    package = find_spec("hart_protocol")
    spec = package and PathFinder.find_spec(
        "hart_protocol.tools", package.submodule_search_locations
    )
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'hart_protocol.tools'", name="hart_protocol")
    tools = module_from_spec(spec)
    spec.loader.exec_module(tools)
    return tools


check_byte: Callable[[bytes], bytes] = _load_tools().calculate_checksum
