"""`fieldloom compare`, `config`, `restore`, `drift` and `plan`."""

from fieldloom_cli._configurations._applying import restore
from fieldloom_cli._configurations._named import config
from fieldloom_cli._configurations._plans import plan
from fieldloom_cli._configurations._reports import compare, drift

__all__ = ["compare", "config", "drift", "plan", "restore"]
