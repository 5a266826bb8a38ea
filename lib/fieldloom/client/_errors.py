"""The two ways in which a request fails."""

from collections.abc import Mapping

from fieldloom.errors import FieldloomError


class ProblemError(FieldloomError):
    """The platform answered with an error. `problem` holds every member of its problem details."""

    def __init__(
        self, message: str, status: int, detail: str, problem: Mapping[str, object]
    ) -> None:
        super().__init__(message)
        self.status = status
        self.detail = detail
        self.problem = problem


class NoAnswerError(FieldloomError):
    """No whole answer came. Unless `sent`, the request has certainly had no effect."""

    def __init__(self, message: str, *, sent: bool) -> None:
        super().__init__(message)
        self.sent = sent
