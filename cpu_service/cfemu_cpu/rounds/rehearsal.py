"""Tries new settings on a round that counts for nothing, so that a live change is refused before it can end a run."""

import numpy as np

from cfemu_cpu.instruments.spectral import require_ratable
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.rounds.phases import ROUND
from cfemu_cpu.rounds.state import RoundState
from cfemu_shared.arrays import run_starts
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages


def trial(settings: Scenario, moves: list[Event]) -> Scenario:
    """The scenario whose round 0 has these settings and moves."""
    return settings.model_copy(update={"events": [move.model_copy(update={"round": 0}) for move in moves]})


def rehearse(settings: Scenario) -> None:
    """Raises what round 0 would raise at the CPU, if every message arrived. It calls no host."""
    script = Script(settings)
    state = RoundState(0, World(script).move_to(0), Outages.at(0, script), Planner(settings))
    require_ratable(settings, state.drop.model)
    if settings.scheduler.scheme not in BUILT_IN_SCHEMES:
        state.schedule = _stand_in(state.problem)
    for phase in ROUND:
        phase.dry_run(state)


def _stand_in(problem: Problem) -> Schedule:
    """A user's scheme must not be asked about a round that never happens. Here each AP serves its first candidate."""
    candidates = problem.candidates
    first = run_starts(candidates.ap)
    return Schedule(candidates.ap[first], candidates.ue[first], np.zeros_like(first))
