"""Drives a TCLab with the tclab package, and prints what it saw as a last line of JSON.

usage: tclab_client.py PORT
"""

import json
import sys
from unittest import mock

import tclab


def main() -> None:
    # The package looks only among USB ports.
    with mock.patch("tclab.tclab.find_arduino", return_value=(sys.argv[1], "pty")):
        lab = tclab.TCLab()
    with lab:
        lab.sp.timeout = 60
        lab.P1 = 150
        seen = {
            "version": lab.version,
            "echoes": [lab.Q1(37.5), lab.Q2(100), lab.LED(20), lab.P1],
            "scan": lab.scan(),
        }
    print(json.dumps(seen))


if __name__ == "__main__":
    main()
