"""Reading the tables that users keep, however they were saved: CSV, TSV and workbooks.

`read_table` gives the sheets of a file. Their rows are made as they are asked for, and each has
the number that its owner sees in an editor. Cells stay text: `with_headers` finds the headers among
the rows, and `DecimalMark` reads numbers once it is known how the file writes them.
"""

from fieldloom.tables._headers import Header, with_headers
from fieldloom.tables._numbers import DecimalMark, is_ambiguous, shown_mark
from fieldloom.tables._reading import read_table
from fieldloom.tables._sheets import Limits, Row, Sheet, StoredNumber, TableFile

__all__ = [
    "DecimalMark",
    "Header",
    "Limits",
    "Row",
    "Sheet",
    "StoredNumber",
    "TableFile",
    "is_ambiguous",
    "read_table",
    "shown_mark",
    "with_headers",
]
