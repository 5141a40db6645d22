"""An oven that loses heat by conduction and by radiation, as an FMU.

Build it with `pythonfmu build -f oven.py`; docs/hil.md has the whole way.
"""

from pythonfmu import Fmi2Causality, Fmi2Slave, Fmi2Variability, Real

ROOM = 20.0  # °C
KELVIN = 273.15


class Oven(Fmi2Slave):
    def __init__(self, **kwargs: object) -> None:
        super().__init__(**kwargs)
        self.power = 0.0  # per cent of 200 W
        self.element = ROOM
        self.temperature = ROOM
        self.capacity = 6.0  # J/K: small, so that a run in real time is short
        self.door = 0.0  # 1 when it is open
        self.register_variable(Real("power", causality=Fmi2Causality.input))
        self.register_variable(Real("temperature", causality=Fmi2Causality.output))
        for name in "capacity", "door":
            self.register_variable(
                Real(
                    name,
                    causality=Fmi2Causality.parameter,
                    variability=Fmi2Variability.tunable,
                )
            )

    def do_step(self, current_time: float, step_size: float) -> bool:
        given = 4.0 * (self.element - self.temperature)
        conducted = (1.5 + 0.5 * self.door) * (self.temperature - ROOM)
        radiated = 2e-9 * ((self.temperature + KELVIN) ** 4 - (ROOM + KELVIN) ** 4)
        self.element += step_size * (2.0 * self.power - given) / 2.0
        self.temperature += step_size * (given - conducted - radiated) / self.capacity
        return True
