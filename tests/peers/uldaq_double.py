"""Runs the bridge for uldaq with no DAQ and no C library.

The maker's own Python classes check each call's arguments. An analog input reads its
channel's number, thermocouple 1 is open, and each new output goes to the file `written`.
"""

import runpy
import sys
from pathlib import Path
from typing import Any
from unittest import mock

written: dict[str, float] = {}


def write(output: str, value: float) -> None:
    if written.get(output) != value:
        written[output] = value
        with Path("written").open("a") as file:
            print(f"{output}={value:g}", file=file)


def made_up_device(ul: Any) -> Any:
    def double(kind: Any) -> Any:
        return mock.create_autospec(kind, instance=True)

    def temperature(channel: int, scale: Any) -> float:
        if channel == 1:
            raise ul.ULException(ul.ULError.OPEN_CONNECTION)
        assert scale == ul.TempScale.CELSIUS
        ai.get_config().set_chan_tc_type.assert_any_call(channel, ul.TcType.K)
        return 21.5

    def set_bit(port: Any, bit: int, value: int) -> None:
        dio.d_config_bit.assert_any_call(port, bit, ul.DigitalDirection.OUTPUT)
        write(f"do{bit}", value)

    device, ai = double(ul.DaqDevice), double(ul.AiDevice)
    ao, dio = double(ul.AoDevice), double(ul.DioDevice)
    device.get_ai_device.return_value = ai
    device.get_ao_device.return_value = ao
    device.get_dio_device.return_value = dio
    ai.get_config.return_value = double(ul.AiConfig)
    for part, info in [(ai, ul.AiInfo), (ao, ul.AoInfo), (dio, ul.DioInfo)]:
        part.get_info.return_value = double(info)
    ai.get_info().get_num_chans_by_mode.return_value = 8
    ai.get_info().get_ranges.return_value = [ul.Range.BIP10VOLTS]
    ao.get_info().get_ranges.return_value = [ul.Range.UNI5VOLTS]
    dio.get_info().get_port_types.return_value = [ul.DigitalPortType.AUXPORT]
    port = double(ul.DioPortInfo)
    port.port_io_type = ul.DigitalPortIoType.BITIO
    dio.get_info().get_port_info.return_value = port
    ai.a_in.side_effect = lambda channel, *_: float(channel)
    ai.t_in.side_effect = temperature
    ao.a_out.side_effect = lambda channel, *rest: write(f"ao{channel}", rest[-1])
    dio.d_bit_in.return_value = 1
    dio.d_bit_out.side_effect = set_bit
    return device


def main() -> None:
    with mock.patch("ctypes.CDLL"):
        import uldaq as ul

    device = made_up_device(ul)
    found = [ul.DaqDeviceDescriptor()]
    ul.get_daq_device_inventory = mock.create_autospec(
        ul.get_daq_device_inventory, return_value=found
    )
    ul.DaqDevice = mock.create_autospec(ul.DaqDevice, return_value=device)
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
