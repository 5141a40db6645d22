"""Takes an EK1100, EL3062, EL4132, EL2008 segment to OP with SOEM, and steps the first output.

Prints one line for each cycle after the step: the seconds since it, and the first input in digits.
"""

import struct
import sys
import time

import pysoem

STEP_DIGITS = 10_000
SECONDS = 3.0
PATIENCE_US = 2_000_000


def exchange(master: pysoem.Master) -> bool:
    master.send_processdata()
    return bool(master.receive_processdata(PATIENCE_US) == master.expected_wkc)


def main(interface: str) -> None:
    master = pysoem.Master()
    master.open(interface)
    master.config_init()
    names = [terminal.name for terminal in master.slaves]
    if names != ["EK1100", "EL3062", "EL4132", "EL2008"]:
        sys.exit(f"found {names}")
    sensor, actuator = master.slaves[1], master.slaves[2]
    actuator.set_watchdog("processdata", 5000)
    master.config_map()
    master.config_dc()
    if master.state_check(pysoem.SAFEOP_STATE, PATIENCE_US) != pysoem.SAFEOP_STATE:
        sys.exit("no SAFE-OP")
    master.state = pysoem.OP_STATE
    master.write_state()
    exchange(master)
    if master.state_check(pysoem.OP_STATE, PATIENCE_US) != pysoem.OP_STATE:
        sys.exit("no OP")

    actuator.output = struct.pack("<hh", STEP_DIGITS, 0)
    exchange(master)
    stepped = time.monotonic()
    while time.monotonic() < stepped + SECONDS:
        if not exchange(master):
            sys.exit("wrong working counter")
        _status, digits = struct.unpack_from("<Hh", sensor.input)
        print(time.monotonic() - stepped, digits)
        time.sleep(0.01)
    master.close()


if __name__ == "__main__":
    main(sys.argv[1])
