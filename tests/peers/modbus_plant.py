"""A Modbus device (pymodbus) on a pty or TCP, backed by the plant K e^{-Ls}/(Ts+1).

Input register 0 is the measurement and holding register 0 the actuator, both 0..10000.
The plant is solved exactly on the monotonic clock, so it has no step size.
Each value written is printed on a line of its own.
"""

import argparse
import asyncio
import contextlib
import math
import os
import time
import tty
from collections import deque

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

FULL = 10000
READ_INPUT = 4


class Plant:
    def __init__(self, gain: float, lag: float, dead_time: float) -> None:
        self.gain, self.lag, self.dead_time = gain, lag, dead_time
        self.time = time.monotonic()
        self.input = 0
        self.output = 0.0
        self.pending: deque[tuple[float, int]] = deque()

    def advance(self, to: float) -> None:
        target = self.gain * self.input
        decay = math.exp((self.time - to) / self.lag)
        self.output = target + (self.output - target) * decay
        self.time = to

    def read(self) -> float:
        now = time.monotonic()
        while self.pending and self.pending[0][0] <= now:
            due, value = self.pending.popleft()
            self.advance(due)
            self.input = value
        self.advance(now)
        return self.output

    def write(self, value: int) -> None:
        self.pending.append((time.monotonic() + self.dead_time, value))


def open_pty() -> tuple[int, str]:
    # The slave stays open here, so the master sees no EIO between clients.
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    return master, os.ttyname(slave)


def relay(source: int, sink: int) -> None:
    # If nobody reads, the bytes are lost, as on a wire.
    with contextlib.suppress(BlockingIOError):
        os.write(sink, os.read(source, 4096))


def device_for(plant: Plant) -> SimDevice:
    async def action(
        function: int,
        _start: int,
        _address: int,
        _count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function == READ_INPUT:
            registers[0] = min(FULL, max(0, round(plant.read())))
        elif values:
            if values[0] > FULL:
                return ExcCodes.ILLEGAL_VALUE
            plant.write(values[0])
            print(values[0], flush=True)
        return None

    def bits() -> list[SimData]:
        return [SimData(0, values=False, datatype=DataType.BITS)]

    def register() -> list[SimData]:
        return [SimData(0, values=0, datatype=DataType.REGISTERS)]

    return SimDevice(1, (bits(), bits(), register(), register()), action=action)


async def serve_tcp(device: SimDevice, link: str, framer: FramerType) -> None:
    server = ModbusTcpServer(device, framer=framer, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    assert isinstance(server.transport, asyncio.Server)
    host, port = server.transport.sockets[0].getsockname()
    # Unlike a file, a link appears with its text complete.
    os.symlink(f"{host}:{port}", link)
    await asyncio.Event().wait()


async def serve_rtu(device: SimDevice, link: str) -> None:
    # pymodbus opens its port by name, as the client does: two ptys, joined.
    (ours, our_path), (theirs, their_path) = open_pty(), open_pty()
    loop = asyncio.get_running_loop()
    loop.add_reader(ours, relay, ours, theirs)
    loop.add_reader(theirs, relay, theirs, ours)
    server = ModbusSerialServer(device, port=our_path, baudrate=115200)
    await server.serve_forever(background=True)
    os.symlink(their_path, link)
    await asyncio.Event().wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--link", required=True, help="made once the port is served")
    parser.add_argument("--tcp", action="store_true", help="the link names the address")
    parser.add_argument("--rtu-frames", action="store_true", help="as a gateway has")
    parser.add_argument("--gain", type=float, required=True, help="counts per count")
    parser.add_argument("--lag", type=float, required=True, help="seconds")
    parser.add_argument("--dead-time", type=float, required=True, help="seconds")
    args = parser.parse_args()
    # A real device does not wait for this PC's other work.
    with contextlib.suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    device = device_for(Plant(args.gain, args.lag, args.dead_time))
    if args.tcp:
        framer = FramerType.RTU if args.rtu_frames else FramerType.SOCKET
        asyncio.run(serve_tcp(device, args.link, framer))
    else:
        asyncio.run(serve_rtu(device, args.link))


if __name__ == "__main__":
    main()
