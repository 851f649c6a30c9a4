"""A round is this list of phases over one `RoundState`. Runs, sweeps and the trial of a live change all use it."""

from typing import Protocol

from cfemu_cpu.rounds.phases import (
    downlink,
    measure,
    pilot_sizes,
    power,
    quantise,
    report,
    schedule,
    signal,
    train,
    uplink,
)
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


class Phase(Protocol):
    """A phase is a module with these two functions."""

    async def play(self, state: RoundState, testbed: Testbed) -> None:
        """Plays the phase on the hosts and transports, and leaves its outcome in `state`."""

    def dry_run(self, state: RoundState) -> None:
        """Checks the phase's limits without a host, and leaves what later phases need as if every message arrived."""


ROUND: tuple[Phase, ...] = (schedule, power, signal, train, quantise, report, uplink, downlink, measure)

# The first parts of a round, for sweeps that need no more.
ASSOCIATION: tuple[Phase, ...] = (schedule,)
SIGNALLING: tuple[Phase, ...] = (schedule, power, signal, pilot_sizes, report, measure)
