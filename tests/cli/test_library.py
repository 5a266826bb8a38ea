import json
from pathlib import Path

from support.commands import fieldloom
from support.user_files import save

SITE = "site: north\nlibrary: models\nrtus: {}\n"
MODEL = "model: PT9\nextends: hart-7\nmatch: {manufacturer: 0x26, device_type: 6, revision: 2-4}\n"


def test_the_schema_is_printed_as_it_is_published():
    published = Path(__file__).parents[2] / "docs" / "description.schema.json"
    assert fieldloom("schema").stdout == published.read_text()


def test_a_sites_library_is_listed_and_checked(tmp_path):
    save(tmp_path / "site.yaml", SITE)
    save(tmp_path / "models" / "pt9.yaml", MODEL)
    lines = fieldloom("library", "--site-file", "site.yaml", cwd=tmp_path).stdout.splitlines()
    assert (
        " ".join(lines[1].split()) == "pt9 hart PT9 manufacturer 0x0026, type 0x0006, revision 2-4"
    )
    assert "hart-5" in [line.split()[0] for line in lines]
    checked = fieldloom("check", "site.yaml", "models/pt9.yaml", cwd=tmp_path).stdout.splitlines()
    assert [line.split()[-3:] for line in checked] == [
        ["1", "library", "description"],
        ["and", "5", "methods"],
    ]


def test_one_description_is_shown():
    rows = [line.split() for line in fieldloom("library", "HART-7").stdout.splitlines()]
    assert ["damping", "number", "s", "rw", "config", "Damping"] in rows
    assert ["write_damping", "34", "change", "damping"] in rows
    document = json.loads(fieldloom("library", "conventional-valve", "--json").stdout)
    assert (document["protocol"], document["blocks"][0]["type"]) == ("none", "output")
    result = fieldloom("library", "hart7")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "the library has no 'hart7': did you mean 'hart-7'?\n"
