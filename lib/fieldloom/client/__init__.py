"""A connection to a running platform's REST API, as the commands use it.

It is internal, and may change in any release. Other programs use the API itself.
"""

from fieldloom.client._connection import Connection, Json, Query
from fieldloom.client._errors import NoAnswerError, ProblemError
from fieldloom.client._paths import path

__all__ = ["Connection", "Json", "NoAnswerError", "ProblemError", "Query", "path"]
