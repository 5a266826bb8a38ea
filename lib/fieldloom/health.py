"""The health of a device, after NAMUR NE 107."""

from collections.abc import Iterable
from typing import NamedTuple

from fieldloom.readings import NamedEnum
from fieldloom.v1 import devices_pb2 as pb


class Health(NamedEnum):
    """In rising order of concern."""

    UNKNOWN = pb.HEALTH_UNSPECIFIED
    OK = pb.HEALTH_OK
    MAINTENANCE = pb.HEALTH_MAINTENANCE
    OUT_OF_SPEC = pb.HEALTH_OUT_OF_SPEC
    FUNCTION_CHECK = pb.HEALTH_FUNCTION_CHECK
    FAILURE = pb.HEALTH_FAILURE
    UNREACHABLE = pb.HEALTH_UNREACHABLE

    @classmethod
    def _missing_(cls, value: object) -> "Health":
        return cls.UNKNOWN


class Finding(NamedTuple):
    """One thing that a device reports, in plain words. With `Health.OK` it is only information."""

    health: Health
    text: str


def worst(findings: Iterable[Finding]) -> Health:
    return max((finding.health for finding in findings), default=Health.OK)
