"""A description's plans, carried straight to a simulated device, with no RTU between."""

from fieldloom.descriptions import ReplyError, load_any_description, values_of
from fieldloom.hart import Frame
from fieldloom.modbus import Write
from fieldloom.v1 import rtu_pb2 as pb
from support.user_files import problems_of, save

HEADS = {
    "modbus": "model: M\nprotocol: modbus\n",
    "opcua": "model: M\nprotocol: opcua\n",
    "hart": "model: M\nextends: hart-7\n",
    "none": "model: M\nprotocol: none\n",
}


def described(folder, protocol, body):
    """`body` starts on line 3."""
    return load_any_description(save(folder / "model.yaml", HEADS[protocol] + body))


def assert_refused(folder, protocol, body, words):
    """One message, on the line of `body` that ends in `#!`, or else on its last."""
    lines = body.rstrip().splitlines()
    line = 3 + next((n for n, text in enumerate(lines) if text.endswith("#!")), len(lines) - 1)
    problems = problems_of(described, folder, protocol, body)
    assert [(p.file, p.line) for p in problems] == [(str(folder / "model.yaml"), line)], problems
    assert words in problems[0].message


def answered(**reply):
    return pb.TunnelResponse(outcome=pb.TUNNEL_OUTCOME_ANSWERED, **reply)


def hart_reply(data="", code=0, status=0):
    reply = pb.HartReply(response_code=code, device_status=status, data=bytes.fromhex(data))
    return answered(hart=reply)


class Bench:
    def __init__(self, description, device):
        self.description, self.device = description, device
        self.sent = []

    def tunnel(self, request):
        if request.HasField("hart"):
            asked = request.hart
            self.sent.append((asked.command, asked.data))
            frame = Frame.request(self.device.address, asked.command, asked.data)
            reply = Frame.decode(self.device.answer(frame, 0).encode())
            return hart_reply(reply.data.hex(), reply.response_code, reply.device_status)
        asked = request.modbus
        self.sent.append((asked.function, asked.offset, asked.count))
        if asked.function > 4:
            pdu = Write(asked.function, asked.offset, asked.count, asked.payload).encode()
        else:
            pdu = bytes([asked.function]) + asked.offset.to_bytes(2) + asked.count.to_bytes(2)
        reply = self.device.answer(pdu, 0).pdu
        if reply[0] & 0x80:
            return answered(modbus=pb.ModbusReply(exception=reply[1]))
        return answered(modbus=pb.ModbusReply(payload=reply[2:] if asked.function < 5 else b""))

    def read(self, *names):
        held, reads = {}, list(self.description.plan_reads(names))
        for read in reads:
            try:
                held |= read.decode(self.tunnel(read.request()))
            except ReplyError as error:
                reads += read.smaller() if error.unsupported else ()
        return self.description.with_units(held)

    def write(self, given):
        """By name: accepted, adjusted, or the reason for a refusal."""
        parameter = self.description.parameter
        values = values_of(self.read(*self.description.needs(given)))
        settings = {}
        for name, value in given.items():
            if not (access := parameter(name).access(values | settings)).writable:
                return {name: access.why_not}
            settings[name] = parameter(name).check(value, values | settings)
        results = {}
        for write in self.description.plan_writes(settings):
            request = write.request(settings, self.read(*write.read_first))
            verdicts = write.verdicts(self.tunnel(request))
            held = self.read(*write.read_back)
            for name, verdict in verdicts.items():
                same = parameter(name).matches(settings[name], held[name].value)
                results[name] = ("adjusted", "accepted")[same] if verdict.taken else verdict.words
        return results
