"""The tclab package's own model of its board, as an FMU. Build it with pythonfmu."""

import contextlib
import io
import random

import tclab
from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real


class Board(Fmi2Slave):  # type: ignore[misc]
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        # The package greets on stdout, which is where the JSON goes.
        with contextlib.redirect_stdout(io.StringIO()):
            self.lab = tclab.TCLabModel(synced=False)
        # Its clock starts at the present time of day, and ours at 0.
        self.lab.tlast = 0.0
        self.heater = 0.0
        self.temperature = float(self.lab.Ta)
        self.seed = 0
        self.register_variable(Real("heater", causality=Fmi2Causality.input))
        self.register_variable(Real("temperature", causality=Fmi2Causality.output))
        self.register_variable(
            Integer(
                "seed",
                causality=Fmi2Causality.parameter,
                variability=Fmi2Variability.fixed,
            )
        )

    def exit_initialization_mode(self) -> None:
        random.seed(self.seed)
        self.temperature = self.lab.T1

    def do_step(self, current_time: float, step_size: float) -> bool:
        self.lab.Q1(self.heater)
        self.lab.update(current_time + step_size)
        self.temperature = self.lab.T1
        return True
