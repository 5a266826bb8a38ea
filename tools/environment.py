"""Brings .venv up to date with a lock file: `environment.py run` or `environment.py dev`.

It needs only the standard library, and does nothing if nothing has changed.
"""

import hashlib
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / "bin" / "python"


def main(group: str) -> None:
    _ensure_environment()
    lock = ROOT / "requirements" / f"{group}.txt"
    wanted = hashlib.sha256(lock.read_bytes() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    installed = VENV / f".installed-{group}"
    if installed.is_file() and installed.read_text() == wanted:
        return
    installed.unlink(missing_ok=True)
    _ensure_pip()
    print(
        f"Installing {lock.relative_to(ROOT)} into .venv; this can take a few minutes", flush=True
    )
    _pip_install("--requirement", lock)
    print("Installing Fieldloom, and building its web app", flush=True)
    _pip_install("--no-build-isolation", "--editable", ROOT)
    installed.write_text(wanted)


def _ensure_environment() -> None:
    """An environment stops working when its folder moves or its Python is removed."""
    home = VENV / ".made-in"
    moved = home.is_file() and home.read_bytes() != bytes(ROOT)
    if moved or not _succeeds(PYTHON, "-c", "import sys; assert sys.version_info >= (3, 11)"):
        venv.create(VENV, clear=True, symlinks=True)
    home.write_bytes(bytes(ROOT))


def _ensure_pip() -> None:
    if _succeeds(PYTHON, "-m", "pip", "--version") or _succeeds(PYTHON, "-m", "ensurepip"):
        return
    # Debian and Ubuntu leave ensurepip out of python3.
    if _succeeds(sys.executable, "-m", "pip", "--python", PYTHON, "install", "pip"):
        return
    if shutil.which("apt-get"):
        # Downloading and unpacking a package needs no privileges, and installs nothing.
        with tempfile.TemporaryDirectory() as scratch:
            _succeeds("apt-get", "download", "python3-pip-whl", cwd=scratch)
            for package in Path(scratch).glob("*.deb"):
                _succeeds("dpkg-deb", "--extract", package, scratch)
            for wheel in Path(scratch).rglob("pip-*.whl"):
                if _succeeds(PYTHON, wheel / "pip", "install", "--no-index", wheel):
                    return
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    sys.exit(
        f"{sys.executable} has no pip, and none could be fetched.\n"
        f"On Debian or Ubuntu: sudo apt-get update && sudo apt-get install python{version}-venv"
    )


def _pip_install(*arguments: str | Path) -> None:
    pip = [str(PYTHON), "-m", "pip", "install", "--disable-pip-version-check"]
    if subprocess.run([*pip, "--quiet", "--no-deps", *arguments]).returncode != 0:
        sys.exit("The installation failed; pip says why above.")


def _succeeds(*command: str | Path, cwd: str | None = None) -> bool:
    try:
        return subprocess.run(command, cwd=cwd, capture_output=True).returncode == 0
    except OSError:
        return False


if __name__ == "__main__":
    main(sys.argv[1])
