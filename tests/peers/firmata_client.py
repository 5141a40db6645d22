"""Drives an Uno with pyfirmata2, and prints what it saw as JSON.

usage: firmata_client.py PORT
"""

import json
import queue
import sys

import pyfirmata2

PATIENCE = 60


def first_report(pin: pyfirmata2.Pin) -> float:
    reports: queue.Queue[float] = queue.Queue()
    pin.register_callback(reports.put)
    pin.enable_reporting()
    return float(reports.get(timeout=PATIENCE))


def main() -> None:
    # The emulator needs no time to boot.
    pyfirmata2.pyfirmata2.BOARD_SETUP_WAIT_TIME = 0
    board = pyfirmata2.Arduino(sys.argv[1])
    try:
        board.samplingOn()
        board.send_sysex(pyfirmata2.QUERY_FIRMWARE, [])
        board.get_pin("d:3:p").write(0.8)
        board.get_pin("d:7:o").write(1)
        seen = {
            "A0": first_report(board.get_pin("a:0:i")),
            "D8": first_report(board.get_pin("d:8:i")),
            "firmware": board.firmware,
            "version": board.firmware_version,
        }
    finally:
        board.exit()
    print(json.dumps(seen))


if __name__ == "__main__":
    main()
