"""Reading the YAML files that users write, and saying exactly what is wrong with them.

`read_yaml` gives the top `Section` of a file, in which every scalar is still the text that was
typed. `Section.read` checks one mapping against an `Entry` model. Problems are collected rather
than raised, so that one run reports them all.
"""

from fieldloom.files._documents import read_yaml, section_of
from fieldloom.files._paths import find_file, is_file
from fieldloom.files._problems import FileError, Problem, Problems
from fieldloom.files._scalars import (
    DURATION_PATTERN,
    Flag,
    Number,
    Period,
    choice,
    deadband_width,
    duration,
    flag,
    listed,
    name_of,
    number,
    scalar,
    seconds,
    text,
    whole,
    whole_number,
)
from fieldloom.files._sections import Entry, Section
from fieldloom.files._stamp import stamp
from fieldloom.files._wording import character, expected_one_of, nearest, quoted

__all__ = [
    "DURATION_PATTERN",
    "Entry",
    "FileError",
    "Flag",
    "Number",
    "Period",
    "Problem",
    "Problems",
    "Section",
    "character",
    "choice",
    "deadband_width",
    "duration",
    "expected_one_of",
    "find_file",
    "flag",
    "is_file",
    "listed",
    "name_of",
    "nearest",
    "number",
    "quoted",
    "read_yaml",
    "scalar",
    "seconds",
    "section_of",
    "stamp",
    "text",
    "whole",
    "whole_number",
]
