"""From a StatusCode (OPC 10000-4, and 10000-8 for data access) to quality and health."""

from functools import lru_cache

from asyncua.ua.status_codes import code_to_name_doc

from fieldloom.health import Health
from fieldloom.readings import Limit, Quality, Reason, Status
from fieldloom_rtu_edge._opcua._samples import Condition

SEMANTICS_CHANGED = 0x4000
"""The node's unit or range is no longer what it was."""

_INFO_TYPE, _OF_DATA_VALUE = 0x0C00, 0x0400
_OVERFLOW = 0x0080
_LIMITS = (Limit.NONE, Limit.LOW, Limit.HIGH, Limit.CONSTANT)
_SEVERITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD)

_CUT_OFF = (Reason.NO_CONNECTION, Health.UNKNOWN, "the server has lost contact with the device")
_UNKNOWN_NODE = (Reason.REFUSED, Health.OK, "the server has no such node")
_FORBIDDEN = (Reason.REFUSED, Health.OK, "the server does not let this user read it")
_HELD = (Reason.FIXED, Health.OK, "")
_BEYOND = (Reason.OUT_OF_LIMITS, Health.OUT_OF_SPEC, "the value is outside its limits")
_INACCURATE = (Reason.POOR_ACCURACY, Health.OUT_OF_SPEC, "the sensor is not accurate")

_MEANINGS = {
    "GoodLocalOverride": _HELD,
    "GoodFaultStateActive": (Reason.FIXED, Health.OK, "the block is in its fault state"),
    "GoodClamped": (Reason.OUT_OF_LIMITS, Health.OK, ""),
    "GoodSubNormal": (Reason.POOR_ACCURACY, Health.OK, ""),
    "UncertainNoCommunicationLastUsableValue": _CUT_OFF,
    "UncertainLastUsableValue": (Reason.STALE, Health.UNKNOWN, "nothing updates the value"),
    "UncertainSubstituteValue": _HELD,
    "UncertainInitialValue": (Reason.NOT_READ, Health.OK, ""),
    "UncertainSensorNotAccurate": _INACCURATE,
    "UncertainSubNormal": (Reason.POOR_ACCURACY, Health.OK, ""),
    "UncertainEngineeringUnitsExceeded": _BEYOND,
    "UncertainOverRange": _BEYOND,
    "UncertainUnderRange": _BEYOND,
    "UncertainTransducerInManual": (Reason.FIXED, Health.FUNCTION_CHECK, "it is in manual"),
    "UncertainSimulatedValue": (Reason.FIXED, Health.FUNCTION_CHECK, "the value is simulated"),
    "UncertainSensorCalibration": (
        Reason.POOR_ACCURACY,
        Health.FUNCTION_CHECK,
        "the sensor is being calibrated",
    ),
    "BadDeviceFailure": (Reason.DEVICE_FAILURE, Health.FAILURE, "the device has failed"),
    "BadSensorFailure": (Reason.DEVICE_FAILURE, Health.FAILURE, "the sensor has failed"),
    "BadOutOfService": (Reason.NO_VALUE, Health.FUNCTION_CHECK, "it is out of service"),
    "BadOutOfRange": _BEYOND,
    "BadConfigurationError": (Reason.NO_VALUE, Health.UNKNOWN, "it is configured wrongly"),
    "BadNoCommunication": _CUT_OFF,
    "BadCommunicationError": _CUT_OFF,
    "BadNotConnected": _CUT_OFF,
    "BadServerNotConnected": _CUT_OFF,
    "BadTimeout": _CUT_OFF,
    "BadWaitingForInitialData": (Reason.NOT_READ, Health.OK, ""),
    "BadNodeIdUnknown": _UNKNOWN_NODE,
    "BadNodeIdInvalid": _UNKNOWN_NODE,
    "BadAttributeIdInvalid": (Reason.REFUSED, Health.OK, "the node is not a variable"),
    "BadNotReadable": _FORBIDDEN,
    "BadUserAccessDenied": _FORBIDDEN,
    "BadSecurityModeInsufficient": (Reason.REFUSED, Health.OK, "it takes a more secure channel"),
    "BadTooManyMonitoredItems": (Reason.REFUSED, Health.OK, "the server monitors no more nodes"),
}
_WRITE_REFUSALS = {
    "BadNotWritable": "the node is read-only",
    "BadUserAccessDenied": "the server does not let this user write it",
    "BadSecurityModeInsufficient": "it takes a more secure channel",
    "BadOutOfRange": "the value is outside the node's range",
    "BadTypeMismatch": "the node takes another type",
    "BadNodeIdUnknown": "the server has no such node",
    "BadNoCommunication": "the server has lost contact with the device",
}
_OTHERWISE = {
    Quality.GOOD: (Reason.NONE, Health.OK, ""),
    Quality.UNCERTAIN: (Reason.POOR_ACCURACY, Health.OK, ""),
    Quality.BAD: (Reason.NO_VALUE, Health.UNKNOWN, "the server has no usable value"),
}


def name_of(code: int) -> str:
    """Without regard to the flags in its lower half."""
    known = code_to_name_doc.get(code & 0xFFFF_0000)
    return str(known[0]) if known else f"0x{code & 0xFFFF_0000:08X}"


@lru_cache(maxsize=1024)
def condition_of(code: int) -> Condition:
    quality, name = _SEVERITIES[code >> 30], name_of(code)
    reason, health, words = _MEANINGS.get(name, _OTHERWISE[quality])
    if quality is Quality.GOOD and reason is not Reason.NONE:
        quality = Quality.UNCERTAIN  # A value held by hand is not the process.
    # Some servers set the limit bits and forget the info type that announces them.
    limit = _LIMITS[code >> 8 & 3] if code & _INFO_TYPE in (0, _OF_DATA_VALUE) else Limit.NONE
    return Condition(Status(quality, reason, limit), words and f"{words} ({name})", health)


def refusal_of(code: int) -> Condition:
    """Of a node that the server will not monitor."""
    condition = condition_of(code)
    if condition.status.reason in (Reason.REFUSED, Reason.NO_CONNECTION):
        return condition
    return refusal(f"the server does not monitor it ({name_of(code)})")


def refusal_words(code: int) -> str:
    """Why a server will not write a node."""
    name = name_of(code)
    return f"{_WRITE_REFUSALS.get(name, 'the server refused it')} ({name})"


def refusal(cause: str) -> Condition:
    return Condition(Status(Quality.BAD, Reason.REFUSED), cause)


def has_overflowed(code: int) -> bool:
    """Whether the server dropped changes before this one, since its queue was full."""
    return code & (_INFO_TYPE | _OVERFLOW) == _OF_DATA_VALUE | _OVERFLOW
