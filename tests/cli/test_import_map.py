import os
import re

import pytest

from support.commands import fieldloom
from support.shared_data import REPOSITORY
from support.user_files import save

LIST = "Name;Adresse;Typ;Gain;Einheit\nKühler;43000;S16;10;°C\nUhr;43001;BCD;1;\n"


def test_what_is_printed_passes_check_in_any_locale(tmp_path):
    save(tmp_path / "chiller.csv", LIST.encode("cp1252"))
    flags = ["--numbering", "modicon", "--table", "holding", "--column", "divisor=gain"]
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = fieldloom("import-map", "chiller.csv", *flags, cwd=tmp_path, env=ascii_only)
    assert result.returncode == 0, result.stderr
    line = "  Kühler: {table: holding, offset: 2999, type: int16, scale: 0.1, unit: °C}\n"
    assert result.stdout.endswith(line)
    assert result.stderr.startswith("chiller.csv:3: not imported: 'BCD'")
    save(tmp_path / "chiller.yaml", result.stdout)
    checked = fieldloom("check", "chiller.yaml", cwd=tmp_path)
    assert checked.stdout == "chiller.yaml: OK, description of chiller with 1 parameter\n"


def test_the_other_flags_reach_the_import(tmp_path):
    text = "Name;Address;Type;Multiplier;Max\nč;1;;1.000;5\ns;3;string[6]\nb;9;bool\nz;10;U16\n"
    path = save(tmp_path / "list.csv", text.replace("1.000", "2.000").encode("cp1250"))
    flags = (
        "--numbering one-based --table input --bool-table coil --type S32 --order cdab --raw-limits"
    )
    flags += " --lengths bytes --decimal point --encoding cp1250 --rows 2-4 --model Pump"
    result = fieldloom("import-map", path, *flags.split())
    assert result.stdout.splitlines()[1:] == [
        "model: Pump",
        "protocol: modbus",
        "parameters:",
        "  č: {table: input, offset: 0, type: int32, order: CDAB, scale: 2, max: 10}",
        "  s: {table: input, offset: 2, type: string, length: 3}",
        "  b: {table: coil, offset: 8, type: bool}",
    ]


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ([], 1, "holding offset 2999 (--numbering modicon) or offset 43000 (--numbering wire)"),
        (["--table", "holdng"], 2, "did you mean 'holding'"),
        (["--column", "Gain"], 2, "expected ROLE=HEADER"),
        (["--rows", "9-2"], 2, "expected rows such as"),
    ],
)
def test_an_error_prints_no_description(tmp_path, flags, status, words):
    result = fieldloom("import-map", save(tmp_path / "list.csv", LIST), *flags)
    assert (result.returncode, result.stdout) == (status, "")
    assert words in result.stderr
    assert len(result.stderr.splitlines()) <= 2


def test_the_example_in_the_manual(tmp_path):
    page = (REPOSITORY / "docs" / "import-map.md").read_text(encoding="utf-8")
    listing, command, description = re.findall(r"```\w*\n(.*?)```", page, re.DOTALL)
    save(tmp_path / "chiller.csv", listing)
    result = fieldloom(*command.partition(">")[0].split()[2:], cwd=tmp_path)
    assert re.sub(r"(?m)^#.*\n", "", result.stdout) == description
