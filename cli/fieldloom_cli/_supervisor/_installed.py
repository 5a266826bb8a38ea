"""Where the installed programs are. PATH is not asked: it may lead to another environment."""

from importlib import metadata
from pathlib import Path

from fieldloom.errors import FieldloomError


def installed_program(distribution: str, name: str) -> Path:
    # A source folder on sys.path can carry metadata too, which lists no scripts.
    for candidate in metadata.distributions(name=distribution):
        for file in candidate.files or ():
            if file.name == name and file.parent.name == "bin":
                path = Path(str(file.locate())).resolve()
                if path.is_file():
                    return path
    raise FieldloomError(f"the program {name} is missing; install the package {distribution} again")
