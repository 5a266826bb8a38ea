import os

import pytest

from support.commands import fieldloom
from support.user_files import DESCRIPTION, SITE, save


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "site.yaml", SITE)
    save(tmp_path / "meter.yaml", DESCRIPTION)
    return tmp_path


def test_files_are_told_apart_by_content(folder):
    save(folder / "site.txt", DESCRIPTION.replace("Flow meter", "Zähler").encode("utf-16"))
    ascii_only = {**os.environ, "PYTHONIOENCODING": "ascii"}
    result = fieldloom("check", "./site.yaml", "site.txt", cwd=folder, env=ascii_only)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [
        "./site.yaml: OK, site north with 1 RTU, 2 channels, 1 listed device",
        "site.txt: OK, description of Z\\xe4hler with 5 parameters",
    ]


def test_every_file_is_checked_and_each_mistake_shown_once(folder):
    save(folder / "good.yaml", DESCRIPTION)
    save(folder / "meter.yaml", DESCRIPTION.replace("parameters", "paramters"))
    save(folder / "other.yaml", "version: 3\nservices: {}\n")
    save(folder / "retort.ICL", "")
    files = ["site.yaml", "meter.yaml", "gone.yaml", "other.yaml", "retort.ICL", "good.yaml"]
    result = fieldloom("check", *files, cwd=folder)
    assert result.returncode == 1
    assert result.stdout == "good.yaml: OK, description of Flow meter with 5 parameters\n"
    assert result.stderr.splitlines() == [
        "meter.yaml:3: unknown key 'paramters': did you mean 'parameters'?",
        "gone.yaml: cannot be read: no such file or directory",
        "other.yaml:1: expected a site file (with the keys site and rtus) "
        "or a device description (with model, protocol and parameters)",
        "retort.ICL:1: programs cannot be checked yet",
    ]


def test_no_file_is_a_usage_error():
    result = fieldloom("check")
    assert (result.returncode, result.stdout) == (2, "")
    assert "FILE" in result.stderr
