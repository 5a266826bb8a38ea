"""The programs of the environment that the tests run in."""

import subprocess
import sysconfig
from pathlib import Path

SCRIPTS = Path(sysconfig.get_path("scripts"))


def fieldloom(*arguments, timeout=60, **options):
    """Run the command to its end, as a user would."""
    return subprocess.run(
        [SCRIPTS / "fieldloom", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )
