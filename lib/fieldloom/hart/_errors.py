"""The peer's mistakes. Our own, such as a value that does not fit its field, are `ValueError`."""

from fieldloom.errors import FieldloomError


class MalformedError(FieldloomError):
    """Bytes that are not what HART says they must be. Decoding raises nothing else."""


def require(data: bytes, size: int, what: str) -> None:
    """Only too few bytes are wrong: each HART revision appends to the replies of the last."""
    if len(data) < size:
        raise MalformedError(f"{what} needs at least {size} bytes, but has {len(data)}")
