"""What `up` refuses before it starts anything."""

import os
import socket

import pytest

from support.commands import fieldloom


def refusal(*arguments, **options):
    result = fieldloom("up", *arguments, **options)
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    return result.stderr


def test_a_wrong_site_file_is_refused_before_the_state_folder_is_made(tmp_path):
    (tmp_path / "site.yaml").write_text("site: north\nrtu: {}\n")
    assert refusal("site.yaml", cwd=tmp_path).startswith("site.yaml:2")
    assert not (tmp_path / ".fieldloom").exists()


def test_a_taken_port_is_refused_and_the_last_runs_address_withdrawn(tmp_path):
    (tmp_path / "client.json").write_text("{}")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = refusal("--state", tmp_path, "--port", port)
    assert message == f"port {port} on 127.0.0.1 is already in use; choose another with --port\n"
    assert not (tmp_path / "client.json").exists()


@pytest.mark.parametrize("state", ["file", "file/below"])
def test_a_state_folder_that_is_a_file(tmp_path, state):
    (tmp_path / "file").write_text("mine")
    message = refusal("--state", state, "--port", 0, cwd=tmp_path)
    assert message == f"the state folder {state} is not a folder\n"
    assert (tmp_path / "file").read_text() == "mine"


def test_a_state_folder_that_cannot_be_written(tmp_path):
    if os.geteuid() == 0:
        (tmp_path / "lock").mkdir()  # Root may write whatever the mode is.
    else:
        tmp_path.chmod(0o500)
    (line,) = refusal("--state", tmp_path, "--port", 0).splitlines()
    assert line.startswith(f"cannot write to the state folder {tmp_path}: ")


def test_a_wrong_setting_is_named(tmp_path):
    message = refusal("--port", 0, cwd=tmp_path, env={**os.environ, "FIELDLOOM_LOG_LEVEL": "loud"})
    assert message.startswith("FIELDLOOM_LOG_LEVEL: ")
