"""Site files and descriptions as users write them, and what the readers say about them."""

import pytest

from fieldloom.files import FileError

SITE = """\
site: north
timezone: Europe/Berlin
rtus:
  rtu-1:
    channels:
      wireless:
        url: hart-ip://127.0.0.1:5094
        discover: true
      meters:
        url: modbus-tcp://127.0.0.1:5020
        timeout: 2s
        writable: true
        devices:
          FT-201: {unit: 1, description: meter.yaml, poll: 500ms}
"""

DESCRIPTION_HEAD = "model: Flow meter\nprotocol: modbus\nparameters:\n"

DESCRIPTION = f"""\
{DESCRIPTION_HEAD}\
  flow:    {{table: input, offset: 0, type: float32, order: CDAB, unit: m3/h}}
  running: {{table: coil, offset: 3, type: bool}}
  serial:  {{table: input, offset: 20, type: uint32, poll: 1h}}
  power:   {{table: input, offset: 4, type: int16, scale: 0.1, no_value: [0x8000]}}
  damping:
    table: holding
    offset: 10
    type: uint16
    scale: 0.1
    unit: s
    min: 0
    max: 60
    access: rw
    class: config
"""


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def problems_of(load, *arguments):
    with pytest.raises(FileError) as caught:
        load(*arguments)
    return caught.value.problems


def assert_only_problem(load, path, line, words):
    """One mistake gets one message: on its line, and with no false alarms around it."""
    problems = problems_of(load, path)
    assert [(problem.file, problem.line) for problem in problems] == [(str(path), line)], problems
    assert words in problems[0].message
