"""Gives an FMU the outputs of a trace, in FMPy, and prints what it reads before each."""

import argparse
import csv
import json

import numpy as np
from fmpy import simulate_fmu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in "fmu", "trace", "input", "output":
        parser.add_argument(name)
    parser.add_argument("parameters", type=json.loads)
    args = parser.parse_args()
    with open(args.trace, encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    step = float(rows[1]["time"])
    # FMPy joins the points by straight lines, so each output is given for its whole step.
    points = [
        ((k + edge) * step, float(row["output"]))
        for k, row in enumerate(rows)
        for edge in (-0.25, 0.25)
    ]
    result = simulate_fmu(
        args.fmu,
        stop_time=len(rows) * step,
        output_interval=step,
        start_values=args.parameters,
        input=np.array(points, dtype=[("time", float), (args.input, float)]),
        output=[args.output],
    )
    print(json.dumps(result[args.output][: len(rows)].tolist()))


if __name__ == "__main__":
    main()
