"""Who a device is: the reply to commands 0, 11 and 21."""

from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import Self

from fieldloom.hart._addresses import LongAddress
from fieldloom.hart._errors import MalformedError, require
from fieldloom.hart._values import optional_unsigned, pack_optional, pack_unsigned

_MARK = 254


class IdentityFlag(IntFlag):
    MULTI_SENSOR = 0x01
    PROTOCOL_BRIDGE = 0x04
    RADIO = 0x08


class Profile(IntEnum):
    PROCESS_DEVICE = 1
    IO_SYSTEM = 4
    HART_IP_PROCESS_DEVICE = 65
    HART_IP_IO_SYSTEM = 68
    WIRELESS_DEVICE = 129
    WIRELESS_GATEWAY = 132


@dataclass(frozen=True, slots=True, kw_only=True)
class Identity:
    """A field that the device's revision does not send is None."""

    hart_revision: int
    manufacturer_id: int
    device_type: int
    """One byte up to HART 6. From HART 7, the 16-bit expanded device type."""
    device_id: int
    device_revision: int = 1
    software_revision: int = 1
    hardware_revision: int = 1
    signalling: int = 0
    flags: int = 0
    request_preambles: int = 5
    reply_preambles: int | None = None
    last_variable_code: int | None = None
    change_counter: int | None = None
    extended_status: int | None = None
    """Prefer that of command 9 or 48: a real gateway repeats its device status here."""
    private_label: int | None = None
    profile: int | None = None

    @property
    def expanded_device_type(self) -> int:
        if self.hart_revision >= 7:
            return self.device_type
        return self.manufacturer_id << 8 | self.device_type

    @property
    def address(self) -> LongAddress:
        return LongAddress.of(self.expanded_device_type, self.device_id)

    @property
    def is_bridge(self) -> bool:
        """Whether it may have sub-devices. Only from HART 7 do commands 74 and 84 list them."""
        return bool(self.flags & IdentityFlag.PROTOCOL_BRIDGE)

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 12, "an identity")
        if data[0] != _MARK:
            raise MalformedError(f"an identity starts with {_MARK}, not {data[0]}")
        revision = data[4]
        if revision >= 7:
            require(data, 19, "a HART 7 identity")
            manufacturer_id, device_type = int.from_bytes(data[17:19]), int.from_bytes(data[1:3])
        else:
            manufacturer_id, device_type = data[1], data[2]
            data = data[: 17 if revision == 6 else 12]
        return cls(
            hart_revision=revision,
            manufacturer_id=manufacturer_id,
            device_type=device_type,
            device_id=int.from_bytes(data[9:12]),
            device_revision=data[5],
            software_revision=data[6],
            hardware_revision=data[7] >> 3,
            signalling=data[7] & 7,
            flags=data[8],
            request_preambles=data[3],
            reply_preambles=optional_unsigned(data, 12),
            last_variable_code=optional_unsigned(data, 13),
            change_counter=optional_unsigned(data, 14, 2),
            extended_status=optional_unsigned(data, 16),
            private_label=optional_unsigned(data, 19, 2),
            profile=optional_unsigned(data, 21),
        )

    def encode(self) -> bytes:
        if self.hart_revision >= 7:
            kind = pack_unsigned(self.device_type, 2)
        else:
            kind = pack_unsigned(self.manufacturer_id, 1) + pack_unsigned(self.device_type, 1)
        data = bytes(
            [
                _MARK,
                *kind,
                self.request_preambles,
                self.hart_revision,
                self.device_revision,
                self.software_revision,
                self.hardware_revision << 3 | self.signalling,
                self.flags,
                *pack_unsigned(self.device_id, 3),
            ]
        )
        if self.hart_revision >= 6:
            data += pack_optional(
                (self.reply_preambles, 1),
                (self.last_variable_code, 1),
                (self.change_counter, 2),
                (self.extended_status, 1),
            )
        if self.hart_revision >= 7:
            if len(data) < 17:
                raise ValueError("a HART 7 identity needs every field that HART 6 added")
            data += pack_optional(
                (self.manufacturer_id, 2), (self.private_label, 2), (self.profile, 1)
            )
        return data
