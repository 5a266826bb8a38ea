"""Real captures, with Wireshark as the independent oracle."""

import json
import struct
from dataclasses import replace

import pytest

from fieldloom import hart
from fieldloom.health import Health, worst

CAPTURES = {
    "hart-ip": 48,
    "hart-ip_all_messageIDs": 12,
    "hart-ip_all_types_and_commands_sent": 150,
    "hart-ip_publish_and_keepAlive": 57,
}
ALL_TYPES = "hart-ip_all_types_and_commands_sent"
PUBLISH = "hart-ip_publish_and_keepAlive"


def lines(shared_data, capture):
    text = (shared_data / "hart" / f"{capture}.jsonl").read_text()
    return [json.loads(line) for line in text.splitlines()]


def decode_frame(body):
    try:
        return hart.Frame.decode(body), True
    except hart.CheckByteError as error:
        return error.frame, False


class Packed(str):
    """Wireshark shows packed text with its padding, and unset text as `@@@@`."""


def identity_fields(frame):
    data = frame.data
    if frame.kind is hart.FrameKind.REQUEST:
        # Wireshark misreads the long tag in a request of command 21 as an identity. That still
        # checks our offsets, once the mark that we insist on is there.
        data = b"\xfe" + data[1:]
    identity = hart.Identity.parse(data)
    return {
        "expansion_code": frame.data[0],
        "expanded_device_type": identity.expanded_device_type,
        "req_min_preambles": identity.request_preambles,
        "hart_univ_rev": identity.hart_revision,
        "device_rev": identity.device_revision,
        "software_rev": identity.software_revision,
        "hardrev_and_physical_signal": identity.hardware_revision << 3 | identity.signalling,
        "flags": identity.flags,
        "device_id": identity.device_id.to_bytes(3),
        "rsp_min_preambles": identity.reply_preambles,
        "device_variables": identity.last_variable_code,
        "configure_change": identity.change_counter,
        "ext_device_status": identity.extended_status,
        "manufacturer_Id": identity.manufacturer_id,
        "private_label": identity.private_label,
        "device_profile": identity.profile,
    }


def variable_fields(variables):
    fields = {}
    for name, variable in zip(("pv", "sv", "tv", "qv"), variables, strict=False):
        fields |= {f"{name}_units": variable.unit_code, name: variable.value}
    return fields


def slot_fields(data):
    reply = hart.DeviceVariables.parse(data)
    fields = {
        "ext_device_status": reply.extended_status,
        "slot0_data_timestamp": reply.ticks.to_bytes(4),
    }
    for n, slot in enumerate(reply.slots):
        fields |= {
            f"slot{n}_device_var": slot.code,
            f"slot{n}_device_var_{'classify' if n else 'classification'}": slot.classification,
            f"slot{n}_units": slot.unit_code,
            f"slot{n}_device_var_value": slot.value,
            f"slot{n}_device_var_status": slot.status,
        }
    return fields


def additional_status_fields(data):
    status = hart.AdditionalStatus.parse(data)
    first, second = status.device_specific[:6], status.device_specific[6:]
    fields = {
        "device_sp_status": [first, second] if second else first,
        "ext_device_status": status.extended_status,
        "device_op_mode": status.operating_mode,
        "analog_channel_saturated": status.channels_saturated,
        "analog_channel_fixed": status.channels_fixed,
    } | {f"standardized_status_{n}": byte for n, byte in enumerate(status.standardized)}
    return {name: value for name, value in fields.items() if value is not None}


def command_fields(frame):
    """None where Wireshark shows only a payload. It reads a write's data like its read's."""
    data = frame.data
    match frame.command:
        case 0 | 21:
            return identity_fields(frame)
        case 1:
            return variable_fields([hart.Variable.parse(data)])
        case 2:
            loop = hart.LoopCurrent.parse(data)
            return {"pv_loop_current": loop.milliamps, "pv_percent_range": loop.percent_of_range}
        case 3:
            reply = hart.DynamicVariables.parse(data)
            return {"pv_loop_current": reply.milliamps} | variable_fields(reply.variables)
        case 6:
            loop = hart.LoopConfiguration.parse(data)
            return {"poll_address": loop.poll_address, "loop_current_mode": loop.loop_current_mode}
        case 9 if frame.kind is not hart.FrameKind.REQUEST:
            return slot_fields(data)
        case 12 | 17:
            return {"message": Packed(hart.DeviceMessage.parse(data).text)}
        case 13 | 18:
            label = hart.TagDescriptorDate.parse(data)
            return {
                "tag": Packed(label.tag),
                "descriptor": Packed(label.descriptor),
                "day": label.date.day,
                "month": label.date.month,
                "year": label.date.year - 1900,
            }
        case 19:
            return {"final_assembly_number": hart.AssemblyNumber.parse(data).number.to_bytes(3)}
        case 20 | 22:
            return {"tag": hart.LongTag.parse(data).text}
        case 31:
            inner = hart.ExtendedCommand.parse(data)
            return {"command_number": inner.number} | ({"data": inner.data} if inner.data else {})
        case 38:
            return {"configure_change": int.from_bytes(data)}
        case 48:
            return additional_status_fields(data)
    return None


def frame_fields(body):
    frame, check_ok = decode_frame(body)
    long = isinstance(frame.address, hart.LongAddress)
    is_request = frame.kind is hart.FrameKind.REQUEST
    fields = {
        "delimiter": long << 7 | len(frame.expansion) << 5 | frame.physical_layer << 3 | frame.kind,
        "command": frame.command,
        "length": len(frame.data) + (0 if is_request else 2),
        "checksum": frame.encode()[-1] if check_ok else body[-1],
    }
    if long:
        bits = frame.primary << 39 | frame.burst_mode << 38
        fields["long_address"] = (bits | frame.address.number).to_bytes(5)
    else:
        fields["short_addr"] = frame.address.number
    if not is_request:
        fields |= {"response_code": frame.response_code, "device_status": frame.device_status}
    if frame.data:
        decoded = command_fields(frame)
        if decoded is None:
            fields["payload"] = frame.data
        else:
            fields |= {f"rsp.{name}": value for name, value in decoded.items()}
    return {f"pt.{name}": value for name, value in fields.items()}


def message_fields(raw):
    message = hart.Message.decode(raw)
    fields = {
        "version": message.version,
        "message_type": int(message.kind),
        "message_id": message.message_id,
        "status": message.status,
        "transaction_id": message.sequence,
        "msg_length": len(message.encode()),
    }
    if message.message_id == hart.MessageId.SESSION_INITIATE:
        session = hart.SessionInitiate.parse(message.body)
        return fields | {
            "session_init.master_type": session.master_type,
            "session_init.inactivity_close_timer": session.inactivity_ms,
        }
    if message.message_id == hart.MessageId.PASS_THROUGH:
        return fields | frame_fields(message.body)
    return fields | {"data": message.body, "data.none": message.body}


def same(ours, theirs):
    match ours:
        case list():
            return all(same(*pair) for pair in zip(ours, theirs, strict=True))
        case Packed():
            return ours == ("" if set(theirs) == {"@"} else theirs.rstrip(" "))
        case str():
            return ours == theirs
        case bytes():
            return ours.hex(":") == theirs
        case float():
            return f"{ours:g}" == theirs
        case None:
            return theirs == "nan"
    return ours == int(theirs, 0)


@pytest.mark.parametrize("capture", CAPTURES)
def test_every_field_that_wireshark_decodes_is_the_same(shared_data, capture):
    recorded = lines(shared_data, capture)
    assert len(recorded) == CAPTURES[capture]
    for line in recorded:
        if line["tshark"] is None:
            assert line["message_id"] in (4, 5)
            continue
        ours = message_fields(bytes.fromhex(line["hex"]))
        assert sorted(ours) == sorted(line["tshark"]), f"frame {line['frame']}"
        for name, theirs in line["tshark"].items():
            assert same(ours[name], theirs), f"frame {line['frame']}: {name} is {ours[name]!r}"


@pytest.mark.parametrize("capture", CAPTURES)
def test_every_message_encodes_back_to_its_bytes(shared_data, capture):
    for line in lines(shared_data, capture):
        raw = bytes.fromhex(line["hex"])
        message = hart.Message.decode(raw)
        assert message.encode() == raw
        if message.message_id == hart.MessageId.PASS_THROUGH:
            frame, check_ok = decode_frame(message.body)
            assert check_ok == line["checksum_ok"]
            assert (frame.encode() == message.body) == check_ok
        elif message.message_id == hart.MessageId.DIRECT_PDU:
            is_request = message.kind is hart.MessageKind.REQUEST
            pdu = hart.DirectPdu.parse(message.body, request=is_request)
            assert pdu.encode() == message.body


def tcp_segments(path):
    """(source port, payload) of each TCP segment in a little-endian pcapng of Ethernet and IPv4."""
    raw, at = path.read_bytes(), 0
    while at < len(raw):
        block, size = struct.unpack_from("<II", raw, at)
        ip = raw[at + 28 + 14 : at + size]
        if block == 6 and raw[at + 40 : at + 42] == b"\x08\x00" and ip[9] == 6:
            tcp = ip[(ip[0] & 15) * 4 : int.from_bytes(ip[2:4])]
            yield int.from_bytes(tcp[:2]), tcp[(tcp[12] >> 4) * 4 :]
        at += size


def test_the_whole_publish_capture_splits_into_its_messages(shared_data):
    """Its JSON Lines file leaves out all but ten of the keep-alives."""
    splitters, messages = {}, []
    for port, payload in tcp_segments(shared_data / "hart" / f"{PUBLISH}.pcapng"):
        messages += splitters.setdefault(port, hart.MessageSplitter()).feed(payload)

    keep_alives = [each for each in messages if each.message_id == hart.MessageId.KEEP_ALIVE]
    assert (len(messages), len(keep_alives)) == (2590, 2543)
    requests, responses = keep_alives[::2], keep_alives[1::2]
    assert responses == [request.response() for request in requests[:-1]]
    listed = {line["hex"] for line in lines(shared_data, PUBLISH)}
    assert listed <= {each.encode().hex() for each in messages}


def test_the_direct_replies_of_the_reference_flow_device(shared_data):
    """The only recording of commands 7, 8, 11, 14, 15 and 16. Wireshark does not decode it."""
    replies = {}
    for line in lines(shared_data, ALL_TYPES):
        if (line["message_id"], line["message_type"]) == (4, 1):
            body = hart.Message.decode(bytes.fromhex(line["hex"])).body
            (command,) = hart.DirectPdu.parse(body, request=False).commands
            replies[command.number] = command

    def read(number, layout):
        value = layout.parse(replies[number].data)
        assert value.encode() == replies[number].data
        return value

    identity = read(0, hart.Identity)
    assert identity == read(11, hart.Identity) == read(21, hart.Identity)
    assert (identity.manufacturer_id, str(identity.address)) == (249, "39FD95266F")
    assert read(1, hart.Variable).value == pytest.approx(12048.654)
    assert read(2, hart.LoopCurrent).milliamps is None
    units = [hart.unit_text(each.unit_code) for each in read(3, hart.DynamicVariables).variables]
    assert units == ["kg/h", "mA", "kg"]
    assert read(7, hart.LoopConfiguration).multidrop
    assert read(8, hart.Classifications) == (0, 0, 0, 0)
    assert hart.response_outcome(replies[9].response_code) is hart.Outcome.WARNING
    assert [slot.code for slot in read(9, hart.DeviceVariables).slots] == [0, 1, 2, 244]
    assert read(12, hart.DeviceMessage).text == "ABC"
    assert read(13, hart.TagDescriptorDate).date.as_date() is None
    assert read(14, hart.Transducer) == hart.Transducer(0x654321, 75, 24000, 0, 200)
    assert replace(read(15, hart.Output), damping_s=None) == hart.Output(
        alarm_code=250, unit_code=75, upper_range=24000, lower_range=0, damping_s=None,
        channel_flags=0,
    )  # fmt: skip
    assert read(16, hart.AssemblyNumber).number == 0
    assert read(20, hart.LongTag).text == "b8-27-eb-95-26-6f"
    assert read(48, hart.AdditionalStatus).extended_status == 1


def test_the_health_of_the_real_gateway(shared_data):
    replies = {
        line["command"]: hart.Frame.decode(bytes.fromhex(line["hex"])[8:])
        for line in lines(shared_data, "hart-ip")
        if line["direction"] == "to_client" and "command" in line
    }
    identity = hart.Identity.parse(replies[0].data)
    assert (identity.manufacturer_id, identity.device_type, identity.device_id) == (38, 0x264E, 210)
    assert identity.is_bridge
    assert identity.address == replies[1].address

    additional = hart.AdditionalStatus.parse(replies[48].data)
    found = hart.findings(replies[48].device_status, additional=additional, hart_revision=7)
    assert worst(found) is Health.FAILURE
    assert [finding.text for finding in found] == [
        "The device reports a malfunction",
        "The configuration has changed",
        "A variable is in alarm or warning",
        "Device-specific status byte 0 has bit 4 set",
        "Device-specific status byte 1 has bit 2 set",
        "Device-specific status byte 2 has bits 0, 1, 2 set",
    ]
