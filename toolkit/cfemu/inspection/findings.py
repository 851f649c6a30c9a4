"""What there is to know of a scenario before it runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cfemu.files.reading import Reading
from cfemu.inspection.fronthaul import Forecast
from cfemu.scenario import Scenario, Source, load_with_readings
from cfemu.terminal import captured_warnings, warn
from cfemu_cpu.caveats import warnings_of
from cfemu_cpu.caveats.mask import mask_warnings
from cfemu_cpu.node.problem import Problem
from cfemu_cpu.rounds.observation import observe
from cfemu_shared.arrays import Bools, Floats
from cfemu_shared.errors import InputError
from cfemu_shared.scenario import Fronthaul
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages


@dataclass(frozen=True)
class Findings:
    """A scenario, how the file of each key was read, and the `problem` that the CPU would get in round 0.

    `fronthaul` is None if it is the ideal star, whole and without data.
    """

    scenario: Scenario
    readings: Mapping[str, Reading]
    problem: Problem
    outages: Outages
    warnings: list[str]
    fronthaul: Forecast | None

    @classmethod
    def of(cls, source: Source, overrides: Mapping[str, Any]) -> Self:
        try:
            with captured_warnings() as of_files:
                scenario, readings = load_with_readings(source, overrides)
        except InputError:
            # A warning about one file often explains why it does not fit another.
            warn(of_files)
            raise
        script = Script(scenario)
        outages = Outages.at(0, script)
        problem = observe(World(script).move_to(0), 0, ues_down=outages.ue)
        warnings = [*of_files, *warnings_of([scenario]), *mask_warnings(problem)]
        is_plain = script.settings(0).fronthaul == Fronthaul() and not (scenario.data or len(outages.fronthaul))
        return cls(scenario, readings, problem, outages, warnings, None if is_plain else Forecast.of(scenario))

    @property
    def powers_dbm(self) -> Floats:
        """The received powers of all links that exist."""
        return self.problem.rx_power_dbm[np.isfinite(self.problem.rx_power_dbm)]

    @property
    def threshold_dbm(self) -> float:
        return self.problem.scenario.scheduler.threshold_dbm

    @property
    def has_a_link(self) -> Bools:
        """For each UE, whether one of its links passes the mask."""
        return np.isin(np.arange(self.scenario.network.ues), self.problem.candidates.ue)

    @property
    def made_up(self) -> list[str]:
        """The kinds of node whose positions say nothing, since the powers were measured elsewhere."""
        positions_m = {"AP": self.problem.ap_positions_m, "UE": self.problem.ue_positions_m}
        return [kind for kind, known in positions_m.items() if known is None]
