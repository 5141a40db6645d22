"""pymodbus's TCP server, with as many holding registers as asked. It prints its address."""

import asyncio
import sys

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


async def serve(registers: int) -> None:
    data = SimData(0, count=registers, values=0, datatype=DataType.REGISTERS)
    server = ModbusTcpServer(SimDevice(0, [data]), address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    assert isinstance(server.transport, asyncio.Server)
    host, port = server.transport.sockets[0].getsockname()
    print(f"{host}:{port}", flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
