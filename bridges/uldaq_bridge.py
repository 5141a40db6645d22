"""Joins a DAQ of Measurement Computing to a `line` device of deadtime, through uldaq.

It has met no hardware. It answers each line of its standard input with one line:

    AI 0        the volts of an analog input    AO 0 2.5    sets an analog output
    TC 0 K      the °C of a thermocouple        DO 3 1      sets a bit of the first port
    DI 3        a bit of the first port

The daemon's first value for an output is its safe one. That is given again when the
input closes.
"""

import argparse
import signal
import sys

import uldaq as ul

BROKEN_SENSOR = "9.9e37"


class Daq:
    def __init__(self, serial: str | None) -> None:
        found = ul.get_daq_device_inventory(ul.InterfaceType.USB)
        fitting = [each for each in found if serial in (None, each.unique_id)]
        if len(fitting) != 1:
            known = ", ".join(each.unique_id for each in found) or "none"
            sys.exit(f"plug in one DAQ, or choose with --serial; found: {known}")
        self.device = ul.DaqDevice(fitting[0])
        self.device.connect()
        self.prepared: set[tuple[str, int]] = set()

    def answer(self, words: list[str]) -> str:
        kind, channel, rest = words[0], int(words[1]), words[2:]
        is_new = (kind, channel) not in self.prepared
        answer = "OK"
        if kind == "AI":
            ai = self.device.get_ai_device()
            mode = ul.AiInputMode.SINGLE_ENDED
            if ai.get_info().get_num_chans_by_mode(mode) <= 0:
                mode = ul.AiInputMode.DIFFERENTIAL
            span = ai.get_info().get_ranges(mode)[0]
            answer = str(ai.a_in(channel, mode, span, ul.AInFlag.DEFAULT))
        elif kind == "TC":
            ai = self.device.get_ai_device()
            if is_new:
                ai.get_config().set_chan_tc_type(channel, ul.TcType[rest[0]])
            answer = str(ai.t_in(channel, ul.TempScale.CELSIUS))
        elif kind == "AO":
            ao = self.device.get_ao_device()
            span = ao.get_info().get_ranges()[0]
            ao.a_out(channel, span, ul.AOutFlag.DEFAULT, float(rest[0]))
        elif kind in ("DI", "DO"):
            dio = self.device.get_dio_device()
            port = dio.get_info().get_port_types()[0]
            if is_new and kind == "DO":
                io_type = dio.get_info().get_port_info(port).port_io_type
                if io_type == ul.DigitalPortIoType.BITIO:
                    dio.d_config_bit(port, channel, ul.DigitalDirection.OUTPUT)
                elif io_type == ul.DigitalPortIoType.IO:
                    dio.d_config_port(port, ul.DigitalDirection.OUTPUT)
            if kind == "DO" and not 0 <= float(rest[0]) <= 1:
                raise ValueError("a bit needs raw = [0, 1]")
            if kind == "DO":
                dio.d_bit_out(port, channel, int(float(rest[0]) >= 0.5))
            else:
                answer = str(dio.d_bit_in(port, channel))
        else:
            raise ValueError("it is not AI, TC, AO, DI or DO")
        self.prepared.add((kind, channel))
        return answer


def serve(daq: Daq, safe: dict[str, list[str]]) -> None:
    for line in sys.stdin:
        words = line.split()
        try:
            if words[0] in ("AO", "DO"):
                safe.setdefault(" ".join(words[:2]), words)
            answer = daq.answer(words)
        except (ValueError, LookupError, AttributeError) as error:
            answer = f"ERROR {error}"
        except ul.ULException as error:
            # After any other error the bridge ends, and the next one connects anew.
            if error.error_code != ul.ULError.OPEN_CONNECTION:
                raise
            answer = BROKEN_SENSOR
        print(answer, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--serial", help="the DAQ's, if there are several")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    daq = Daq(args.serial)
    safe: dict[str, list[str]] = {}
    try:
        serve(daq, safe)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for words in safe.values():
            try:
                daq.answer(words)
            except Exception as error:  # noqa: BLE001
                # One that fails must not keep the others on.
                print(f"{' '.join(words)} failed: {error}", file=sys.stderr)


if __name__ == "__main__":
    main()
