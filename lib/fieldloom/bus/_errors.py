from typing import Self, cast

from fieldloom.errors import FieldloomError
from fieldloom.readings import NamedEnum
from fieldloom.v1 import errors_pb2 as pb


class Code(NamedEnum):
    """`proto/fieldloom/v1/errors.proto` explains each."""

    INVALID = pb.ERROR_CODE_INVALID
    NOT_FOUND = pb.ERROR_CODE_NOT_FOUND
    CONFLICT = pb.ERROR_CODE_CONFLICT
    UNAUTHENTICATED = pb.ERROR_CODE_UNAUTHENTICATED
    FORBIDDEN = pb.ERROR_CODE_FORBIDDEN
    BUSY = pb.ERROR_CODE_BUSY
    UNAVAILABLE = pb.ERROR_CODE_UNAVAILABLE
    TIMEOUT = pb.ERROR_CODE_TIMEOUT
    INTERNAL = pb.ERROR_CODE_INTERNAL
    REPEATED = pb.ERROR_CODE_REPEATED

    @classmethod
    def _missing_(cls, value: object) -> "Code":
        return cls.INTERNAL


class BusError(FieldloomError):
    """A request failed. One that a handler raises is raised again in its caller."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code = code

    def serialize(self) -> bytes:
        code = cast("pb.ErrorCode.ValueType", self.code)
        return pb.Error(code=code, message=str(self)).SerializeToString()

    @classmethod
    def parse(cls, data: bytes) -> Self:
        message = pb.Error.FromString(data)
        return cls(Code(message.code), message.message)
