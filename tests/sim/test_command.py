"""`fieldloom sim` as a process, read by clients that we did not write."""

import io
import json
import signal
import socket
import struct
import subprocess
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from unittest import mock

import hartip
import pytest
from pymodbus.client import ModbusTcpClient

from fieldloom.errors import FieldloomError
from fieldloom.modbus import ReadPlan
from fieldloom.site import load_site
from fieldloom_cli._main import main
from fieldloom_sim import use_calibrator, use_keypad
from support.commands import SCRIPTS, fieldloom
from support.ports import accepts, free_port
from support.waiting import wait_for


class Simulator:
    def __init__(self, process, state):
        self.process = process
        self.state = state
        self.folder = state / "sim"
        wait_for(self._is_ready, timeout=60)
        self.site = load_site(self.folder / "site.yaml")
        self.channels = {channel.name: channel for channel in self.site.rtus[0].channels}
        self.ports = {name: channel.url.port for name, channel in self.channels.items()}

    def run(self, *arguments):
        """A sub-command runs in this process, which saves a second each time."""
        words = ["fieldloom", "sim", *arguments, "--state", str(self.state)]
        if not arguments:
            return fieldloom(*words[1:])
        with (
            mock.patch("sys.argv", words),
            redirect_stdout(io.StringIO()) as output,
            redirect_stderr(io.StringIO()) as errors,
            pytest.raises(SystemExit) as ended,
        ):
            main()
        status = ended.value.code or 0
        return subprocess.CompletedProcess(words, status, output.getvalue(), errors.getvalue())

    def stop(self, number):
        self.process.send_signal(number)
        return self.process.communicate(timeout=60)

    def _is_ready(self):
        if self.process.poll() is not None:
            pytest.fail(f"the simulator ended: {self.process.stderr.read()}")
        with suppress(FileNotFoundError):
            return int((self.folder / "ready").read_text()) == self.process.pid


@contextmanager
def simulator(state, *options):
    command = [SCRIPTS / "fieldloom", "sim", "--state", state, *map(str, options)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield Simulator(process, state)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """In a folder whose path no Unix socket could have."""
    with simulator(tmp_path_factory.mktemp("sim") / ("Anlage Süd " * 12).strip()) as started:
        yield started


def assert_refused(done, cause):
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) <= 2


def sub_devices(gateway):
    """Their addresses by tag, found as an asset management tool would."""

    def ask(command, data=b""):
        address = gateway.unique_address
        return gateway.client.send_command(command, data=data, unique_addr=address).payload

    summaries = [ask(84, n.to_bytes(2)) for n in range(1, int.from_bytes(ask(74)[3:5]))]
    return {
        each[12:44].rstrip(b"\0").decode(): bytes([each[6] & 0x3F | 0x80]) + each[7:11]
        for each in summaries
    }


def connect(running, channel):
    url = running.channels[channel].url
    return hartip.Device(url.host, url.port, protocol=url.transport, timeout=20)


@pytest.mark.parametrize(
    ("channel", "tag", "count", "sample", "unit", "low", "high"),
    [
        ("hart", "MUX-100", 8, "PT-102", "bar", 3, 6),
        ("wireless", "GW-100", 4, "TT-103", "degC", 15, 25),
    ],
)
def test_the_site_file_leads_to_the_hart_devices(
    running, channel, tag, count, sample, unit, low, high
):
    assert (running.site.name, running.channels[channel].url.host) == ("demo", "127.0.0.1")
    with connect(running, channel) as gateway:
        found = sub_devices(gateway)
        assert (gateway.long_tag, len(found)) == (tag, count)

        def read():
            reply = gateway.client.send_command(1, unique_addr=found[sample])
            return hartip.parse_cmd1(reply.payload)

        first = read()
        assert first.unit_name == unit
        assert low < first.value < high
        wait_for(lambda: read().value != first.value)


def test_the_site_file_leads_to_every_modbus_parameter(running):
    values = {}
    with ModbusTcpClient("127.0.0.1", port=running.ports["modbus"], timeout=20) as client:
        readers = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "input": client.read_input_registers,
            "holding": client.read_holding_registers,
        }
        for device in running.channels["modbus"].devices:
            for read in ReadPlan([each.field for each in device.description.parameters]).reads:
                reply = readers[read.table](read.offset, count=read.count, device_id=device.unit)
                items = reply.bits[: read.count] if read.table.holds_bits else reply.registers
                names = (f"{device.tag}/{field.name}" for field in read.fields)
                values |= zip(names, read.decode(read.table.pack(items)), strict=True)
        density = client.convert_from_registers(
            client.read_input_registers(4, count=2, device_id=1).registers,
            client.DATATYPE.FLOAT32,
            word_order="little",
        )

    assert density == pytest.approx(975, abs=6)
    assert values["JT-101/firmware"] == "2.4.1"
    assert values["WS-001/pressure"] == pytest.approx(1013, abs=20)
    may_be_zero = {"P-301/running", "P-301/tripped", "P-301/current", "P-101/alarms"}
    assert {name for name, value in values.items() if not value} <= may_be_zero


def test_a_fault_is_switched_on_and_off_while_it_runs(running):
    with connect(running, "hart") as gateway:
        address = sub_devices(gateway)["LT-101"]

        def device_status():
            return gateway.client.send_command(1, unique_addr=address).device_status

        assert running.run("fault", "lt-101", "malfunction").stdout == "LT-101: malfunction\n"
        assert device_status() & 0x80
        rows = {line.split()[0]: line for line in running.run("faults").stdout.splitlines() if line}
        assert rows["LT-101"].endswith("malfunction")
        assert rows["FT-201"].split()[-4:] == ["Modbus", "unit", "1", "-"]
        done = fieldloom("sim", "--state", running.state, "fault", "LT-101", "malfunction", "--off")
        assert done.stdout == "LT-101: no faults\n"
        assert device_status() == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fault", "LT-1O1", "silent"], "no device 'LT-1O1'; did you mean LT-101?"),
        (["fault", "LT-101", "broken"], "there is no fault 'broken'"),
        (["fault", "FT-201", "Out_of_spec"], "no standard way to report out-of-spec"),
        (["keypad", "LT-101", "damping", "soon"], "damping: expected a number"),
        (["calibrator", "FT-201"], "takes no calibrator"),
        (["calibrator", "PT-102", "--apply", "nan"], "expected a value between"),
        ([], "a simulator is already running on"),
    ],
)
def test_mistakes_get_a_plain_message(running, arguments, cause):
    assert_refused(running.run(*arguments), cause)
    assert int((running.folder / "ready").read_text()) == running.process.pid


def test_the_keypad_and_the_calibrator(running):
    with connect(running, "hart") as gateway:
        address = sub_devices(gateway)["TT-201"]
        done = running.run("keypad", "tt-201", "Lower_Range", "-10")
        assert done.stdout == "TT-201: lower_range = -10.0 degC\n"
        reply = gateway.client.send_command(15, unique_addr=address)
    assert (reply.device_status, struct.unpack_from(">ff", reply.payload, 3)) == (0x40, (150, -10))
    done = running.run("calibrator", "TT-201", "--apply", "70")
    assert done.stdout == "TT-201: the sensor has 70 degC, and the loop has 12.000 mA\n"
    assert "has the process" in use_calibrator(running.state, "TT-201", None, release=True)
    with pytest.raises(FieldloomError, match="too long"):
        use_keypad(running.state, "TT-201", "message", "x" * 5000)


def test_control_needs_the_token_that_only_the_owner_can_read(running):
    control = running.folder / "control.json"
    assert control.stat().st_mode & 0o777 == 0o600
    contact = json.loads(control.read_text())

    def send(line):
        with socket.create_connection(("127.0.0.1", contact["port"]), 20) as connection:
            connection.sendall(line.encode() + b"\n")
            with connection.makefile() as stream:
                return json.loads(stream.readline())

    silence = {"tag": "FT-101", "fault": "silent", "on": True}
    for request in [silence, silence | {"token": "wrong"}, silence | {"token": "ü"}, [], 7]:
        assert list(send(json.dumps(request))) == ["error"]
    assert list(send("[" * 3000)) == ["error"]
    listed = send(json.dumps({"token": contact["token"]}))["instruments"]
    assert [faults for tag, _, _, faults in listed if tag == "FT-101"] == [[]]


def test_a_taken_port_or_a_file_in_the_way(running, tmp_path):
    port = running.ports["wireless"]
    done = fieldloom("sim", "--state", tmp_path, "--wireless-port", port)
    assert_refused(done, f"UDP port {port} on 127.0.0.1 is already in use")
    assert not (tmp_path / "sim" / "ready").exists()

    (tmp_path / "file").touch()
    assert_refused(fieldloom("sim", "--state", tmp_path / "file"), "a file is in the way")


def test_starting_again_keeps_the_ports_that_are_free(tmp_path):
    port = free_port()
    with simulator(tmp_path, "--modbus-port", port) as first, connect(first, "hart"):
        assert first.ports["modbus"] == port
        first.stop(signal.SIGKILL)
    assert_refused(first.run("faults"), "no simulator is running")

    with simulator(tmp_path) as second, connect(second, "hart"):
        assert second.ports == first.ports
        output, errors = second.stop(signal.SIGTERM)
    assert (second.process.returncode, errors) == (0, "")
    assert f"fieldloom scan '{second.channels['wireless'].url}'" in output
    assert str(tmp_path / "sim" / "site.yaml") in output
    assert not (second.folder / "ready").exists()
    assert not accepts(port)

    with socket.create_server(("127.0.0.1", port)), simulator(tmp_path) as third:
        assert third.ports["modbus"] != port
        assert third.ports["hart"] == first.ports["hart"]
        assert third.stop(signal.SIGINT)[1] == ""
    assert third.process.returncode == 0
