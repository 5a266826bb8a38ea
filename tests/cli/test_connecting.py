"""What all the commands of a running platform share."""

import json
import os
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import Times, device_name
from fieldloom_cli._connecting import _access
from fieldloom_cli._printing import print_json_items, print_table, save
from support.commands import fieldloom
from support.scripted_http import answer, scripted_http

NOW = datetime(2025, 10, 26, 12, tzinfo=UTC)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (".fieldloom", "other"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "client.json").write_text(json.dumps({"url": name, "token": "admin"}))
    (tmp_path / "token").write_text("own\r\n", encoding="utf-16")
    return tmp_path


def test_options_come_before_variables_and_those_before_the_state_folder(folder, monkeypatch):
    assert _access(None, None, None) == (".fieldloom", "admin")
    assert _access(None, None, folder / "token") == (".fieldloom", "own")
    with pytest.raises(FieldloomError, match="needs a token"):
        _access(None, "typed", None)
    monkeypatch.setenv("FIELDLOOM_TOKEN", "variable")
    with pytest.raises(FieldloomError, match="no address"):
        _access(None, None, None)
    monkeypatch.setenv("FIELDLOOM_URL", "set")
    assert _access(None, None, None) == ("set", "variable")
    assert _access(None, "typed", folder / "token") == ("typed", "own")
    assert _access(folder / "other", None, None) == ("other", "admin")


def test_what_is_wrong_with_a_state_folder_is_said(folder):
    (folder / "other" / "client.json").write_text('{"url": 1}')
    for arguments, cause in [
        ((folder / "none", None, None), "no platform is running on"),
        ((folder / "other", None, None), "expected JSON"),
        ((folder / "other", "typed", None), "not both"),
        ((None, None, folder / "none"), "No such file"),
    ]:
        with pytest.raises(FieldloomError, match=cause):
            _access(*arguments)


def test_help_loads_no_heavy_library():
    code = "import sys, fieldloom_cli._main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"httpx", "pydantic", "google.protobuf", "asyncio"} & set(loaded.split())


def test_an_error_cannot_steer_the_terminal_and_leaves_no_json():
    with scripted_http(answer(404, {"detail": "no \x1b[2J such"})) as server:
        done = fieldloom(
            "rtus", "--json", "--url", server.url, env=os.environ | {"FIELDLOOM_TOKEN": "t"}
        )
    assert (done.returncode, done.stdout, done.stderr) == (1, "", "no \\x1b[2J such\n")


def test_a_table_keeps_text_as_text_and_in_its_column(capsys):
    rows = [("[red]流量", "a\r\nb"), ("\x1b[2J\x9b", "x\ry\u202ez"), (None, 2.0)]
    print_table(("Tag", "Text"), rows)
    assert capsys.readouterr().out.splitlines() == [
        "TAG          TEXT",
        "[red]流量    a",
        "             b",
        "\\x1b[2J\\x9b  x\\ry\\u202ez",
        "-            2",
    ]


@pytest.mark.parametrize("items", [[], [0], [{"a": "\x1b"}, None]])
def test_a_list_is_one_json_document(items, capsys):
    print_json_items(iter(items), name="]}")
    assert json.loads(capsys.readouterr().out) == {"name": "]}", "items": items}


def test_a_download_that_breaks_leaves_the_old_file(tmp_path):
    def broken():
        yield b"half"
        raise FieldloomError("broke")

    file = tmp_path / "out.csv"
    save([b"who", b"le"], file)
    with pytest.raises(FieldloomError, match="broke"):
        save(broken(), file)
    assert ([*tmp_path.iterdir()], file.read_bytes()) == ([file], b"whole")


def test_csv_on_a_terminal_is_harmless_too(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    save([b'\xef\xbb\xbf"a"\r\n"\xc3', b'\xbc\x1b"\r\n'])
    assert capsys.readouterr().out == '"a"\n"ü\\x1b"\n'


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2025-10-26T02:30+02:00", "2025-10-26T00:30"),
        ("2025-10-26 02:30:00 +0100", "2025-10-26T01:30"),
        ("2025-10-26t02:30z", "2025-10-26T02:30"),
        ("2025-10-26 03:00", "2025-10-26T02:00"),
        ("2025-10-26", "2025-10-25T22:00"),
        ("now", "2025-10-26T12:00"),
        ("12h ago", "2025-10-26T00:00"),
        ("90 min", "2025-10-26T10:30"),
        ("in 2d", "2025-10-28T12:00"),
    ],
)
def test_times_as_people_type_them(typed, meant):
    assert Times("Europe/Berlin", NOW).parse(typed, "--at") == f"{meant}:00+00:00"


@pytest.mark.parametrize(
    ("zone", "typed", "cause"),
    [
        ("Europe/Berlin", "2025-10-26 02:30", r"twice.*go back.*02:30:00\+02:00.*02:30:00\+01:00"),
        ("Europe/Berlin", "2025-03-30 02:30", "does not occur.*go forward"),
        (None, "2025-10-26 02:30", "no offset"),
        (None, "2025-02-30T00:00Z", "not a real date"),
        (None, "26.10.2025", "expected a time"),
        (None, "", "expected a time"),
        (None, "999999999d ago", "outside the calendar"),
    ],
)
def test_a_time_that_is_not_one_moment_is_refused_with_the_reason(zone, typed, cause):
    with pytest.raises(FieldloomError, match=f"^--at: .*{cause}"):
        Times(zone, NOW).moment(typed, "--at")


@pytest.mark.parametrize("typed", ["FT-101", "north/", "north/FT-101/pv", "north/.."])
def test_a_devices_name_has_two_parts(typed):
    with pytest.raises(FieldloomError):
        device_name(typed)
