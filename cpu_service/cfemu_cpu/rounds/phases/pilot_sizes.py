"""For sweeps without the radio: it runs after all if a user's quantiser decides the size of the reports."""

from cfemu_cpu.rounds.phases import quantise, train
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    if state.scenario.data and state.scenario.data.has_variable_pilot_bits:
        await train.play(state, testbed)
        await quantise.play(state, testbed)
        # The round has the same metrics as with any other quantiser.
        state.training = state.report = None


def dry_run(state: RoundState) -> None:
    """Only whole rounds are tried."""
