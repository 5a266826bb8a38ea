"""pymodbus's own server, as a peer that we did not write."""

import asyncio
import struct
import threading

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from support.ports import free_port


class ModbusPeer:
    """`with ModbusPeer() as peer:`. Unit 1 has 200 registers, shared by both register tables.

    It runs on a thread of its own, so that synchronous tests can use it too.
    """

    def __init__(self, units=(1,)):
        self.port = free_port()
        self.url = f"modbus-tcp://127.0.0.1:{self.port}"
        self.registers = [0] * 200
        self.functions = []
        self._units = units

    def set(self, offset, layout, *values):
        """Store values by a `struct` layout, such as ">f"."""
        data = struct.pack(layout, *values)
        words = struct.unpack(f">{len(data) // 2}H", data)
        self.registers[offset : offset + len(words)] = words

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(listening)])
        self._thread.start()
        assert listening.wait(20)
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    async def _serve(self, listening):
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        devices = [
            SimDevice(unit, SimData(0, count=200, datatype=DataType.REGISTERS), action=self._read)
            for unit in self._units
        ]
        server = ModbusTcpServer(devices, address=("127.0.0.1", self.port))
        await server.serve_forever(background=True)
        listening.set()
        await self._stop.wait()
        await server.shutdown()

    async def _read(self, function, start, address, count, registers, written):
        self.functions.append(function)
        registers[:200] = self.registers
