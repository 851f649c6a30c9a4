"""Phase 1: the scheme masks the links, and chooses those to serve and their pilots."""

from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed


async def play(state: RoundState, testbed: Testbed) -> None:
    dry_run(state)


def dry_run(state: RoundState) -> None:
    """The CPU decides alone, so this is the whole phase."""
    if state.schedule is None and (state.previous is None or state.problem.updates) and not state.is_decided:
        state.schedule = state.planner.schedule(state.problem)
