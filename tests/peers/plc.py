"""A PLC (pymodbus) that takes a loop through its registers, and prints what it reads."""

import json
import sys
from collections.abc import Sequence

from pymodbus.client import ModbusTcpClient

FLOAT = ModbusTcpClient.DATATYPE.FLOAT32


def main() -> None:
    host, port = sys.argv[1].rsplit(":", 1)
    first = int(sys.argv[2])
    plc = ModbusTcpClient(host, port=int(port), timeout=60)
    assert plc.connect()  # type: ignore[no-untyped-call]

    def words(*values: float) -> list[int]:
        return plc.convert_to_registers(list(values), FLOAT)

    def floats(registers: Sequence[int]) -> object:
        return plc.convert_from_registers(list(registers), FLOAT)

    def holding(offset: int, count: int, unit: int = 1) -> list[int]:
        answer = plc.read_holding_registers(first + offset, count=count, device_id=unit)
        return list(answer.registers)

    seen = {
        "units": [floats(holding(2, 2, unit)) for unit in (0, 1, 247, 255)],
        "as input": plc.read_input_registers(first + 6).registers,
        "written": [
            plc.write_registers(first + 2, words(72.5)).isError(),
            plc.write_register(first + 6, 0).isError(),
        ],
        "after": [floats(holding(2, 2)), holding(6, 1)],
        "both": floats(
            plc.readwrite_registers(
                read_address=first + 2,
                read_count=2,
                write_address=first + 2,
                values=words(65.25, 12.5),
            ).registers
        ),
        "exceptions": [
            plc.read_coils(0).exception_code,
            plc.read_holding_registers(first + 1, count=2).exception_code,
            plc.write_register(first + 2, 0x4290).exception_code,
            plc.write_registers(first + 2, words(500.0)).exception_code,
            plc.write_register(first + 7, 1).exception_code,
        ],
    }
    print(json.dumps(seen))


if __name__ == "__main__":
    main()
