"""Fieldloom as users install it, outside the checkout. These need the package registries."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

from support.commands import SCRIPTS
from support.platform import Platform
from support.shared_data import REPOSITORY

pytestmark = pytest.mark.timeout(600)

LOCK = REPOSITORY / "requirements" / "run.txt"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the work tree as it is now, without what git ignores."""
    folder = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=REPOSITORY)
    for name in listed.split("\0"):
        if (REPOSITORY / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(REPOSITORY / name, folder / name)
    env = {"PATH": os.environ["PATH"]}  # Without the developer's own hooks and signing.
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "-m", "The work tree"]):
        run(*git, *step, cwd=folder, env=env)
    return folder


@pytest.fixture(scope="module")
def without_node(tmp_path_factory):
    """An environment whose PATH holds git and a shell, and no Node.js."""
    folder = tmp_path_factory.mktemp("path")
    for program in ("git", "sh"):
        (folder / program).symlink_to(shutil.which(program))
    return {**os.environ, "PATH": str(folder)}


def ordinary_user():
    """Options for `subprocess`, and a Python that this user can run."""
    if os.geteuid() != 0:
        return {}, sys.executable
    nobody = {"user": 65534, "group": 65534, "extra_groups": []}
    check = "import sys; assert sys.version_info >= (3, 11)"
    for python in (Path(sys.executable).resolve(), "/usr/bin/python3"):
        try:
            run(python, "-c", check, cwd="/", **nobody)
        except (OSError, AssertionError):
            continue
        return nobody, python
    pytest.skip("no Python 3.11 or later here can be run by an ordinary user")


def assert_serves_the_web_app(platform, environment):
    page = platform.http.get("/", headers={"Accept": "text/html"})
    assets = re.findall(r'"(/assets/[^"]+)"', page.text)
    assert any(asset.endswith(".js") for asset in assets), page.text
    for asset in assets:
        answer = platform.http.get(asset)
        assert answer.is_success
        assert "html" not in answer.headers["content-type"]
    assert len(platform.get("devices")["items"]) >= 12
    for name in ("ui-gateway", "nats-server"):
        assert str(environment) in " ".join(psutil.Process(platform.pid(name)).cmdline())


def test_a_wheel_made_from_the_sdist_runs_for_an_ordinary_user(source, without_node, open_folder):
    user, python = ordinary_user()
    uv = SCRIPTS / "uv"
    build = [uv, "build", "--python", sys.executable, "--no-build-isolation"]
    run(*build, "--out-dir", open_folder, source, env=without_node)  # An sdist, then its wheel.
    (wheel,) = open_folder.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert not [name for name in archive.namelist() if "node_modules" in name]

    environment = open_folder / "environment"
    run(uv, "venv", "--python", python, environment, umask=0o022)
    run(uv, "pip", "install", "--python", environment, "-c", LOCK, wheel, umask=0o022)
    home = open_folder / "home"
    home.mkdir(mode=0o700)
    os.chown(home, user.get("user", -1), user.get("group", -1))
    command = [environment / "bin" / "fieldloom", "up"]
    env = {"HOME": str(home), "PATH": "/nowhere"}
    with Platform(home, command=command, env=env, **user) as platform:
        assert_serves_the_web_app(platform, environment)
        assert psutil.Process(platform.process.pid).uids().effective != 0
        assert platform.stop() == 0


def test_pip_installs_from_git_into_a_closed_folder(source, without_node, tmp_path):
    tmp_path.chmod(0o700)
    environment = tmp_path / "my environment"
    run(SCRIPTS / "uv", "venv", "--seed", "--python", sys.executable, environment)
    # uv links the dependencies from its cache in a second. pip checks that they are enough.
    run(
        SCRIPTS / "uv",
        "pip",
        "install",
        "--python",
        environment,
        "-c",
        LOCK,
        "-r",
        source / "pyproject.toml",
    )
    run(environment / "bin" / "pip", "install", f"git+{source.as_uri()}", env=without_node)
    with Platform(tmp_path, command=[environment / "bin" / "fieldloom", "up"]) as platform:
        assert_serves_the_web_app(platform, environment)
    assert tmp_path.stat().st_mode & 0o777 == 0o700
