"""From a vendor's list of Modbus registers to a device description. See docs/import-map.md."""

from fieldloom.register_lists._importing import Imported, import_register_list
from fieldloom.register_lists._options import Lengths, Numbering, Options, Role

__all__ = ["Imported", "Lengths", "Numbering", "Options", "Role", "import_register_list"]
