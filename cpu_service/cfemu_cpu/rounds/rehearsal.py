"""Tries new settings on a round that counts for nothing, so that a live change is refused before it can end a run."""

from contextlib import suppress
from typing import NoReturn

import numpy as np

from cfemu_cpu.instruments.halves import FirstHalf
from cfemu_cpu.instruments.record import Capture
from cfemu_cpu.instruments.spectral import TrainedRound, require_ratable, spectral_efficiency
from cfemu_cpu.node.expectation import Expectation
from cfemu_cpu.node.planner import Planner
from cfemu_cpu.node.problem import Problem, Schedule
from cfemu_cpu.rounds.data import DataRound
from cfemu_cpu.rounds.observation import observe
from cfemu_cpu.rounds.training import training_message
from cfemu_shared import progress
from cfemu_shared.arrays import run_starts
from cfemu_shared.protocol.ap import Views
from cfemu_shared.protocol.links import Grants
from cfemu_shared.protocol.messages import Tally, Tries
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.scheduler import BUILT_IN_SCHEMES
from cfemu_shared.scenario.script import Script
from cfemu_shared.world.history import World
from cfemu_shared.world.outages import Outages
from cfemu_shared.world.transport.load import require_few_tries


def trial(settings: Scenario, moves: list[Event]) -> Scenario:
    """The scenario whose round 0 has these settings and moves."""
    return settings.model_copy(update={"events": [move.model_copy(update={"round": 0}) for move in moves]})


def rehearse(settings: Scenario) -> None:
    """Raises what round 0 would raise at the CPU, if every message arrived. It calls no host."""
    nobody = np.empty(0, dtype=np.int64)
    world, planner = World(Script(settings)), Planner(settings)
    drop = world.move_to(0)
    require_ratable(settings, drop.model)
    problem, is_built_in = observe(drop, 0), settings.scheduler.scheme in BUILT_IN_SCHEMES
    decision = planner.decide(problem, given=None if is_built_in else _stand_in(problem))

    links, symbols = decision.plan.links, planner.training_symbols(decision.plan.ap_slots)
    require_few_tries(links, settings)
    views = Views(allocation=links, grants=Grants.of(links), tally=Tally.of(Tries.empty()), latency_ns=nobody)
    first = FirstHalf(0, drop, decision, Outages.at(0, world.script), Tries.empty(), views)
    expectation = Expectation(problem, planner.waveform, links, links)
    data = DataRound(settings.data, first, expectation, symbols) if settings.data else None
    training_message(0, first, planner.waveform, data, Capture(), soundings=False)
    if rates := settings.spectral_efficiency:
        trained = TrainedRound(rates, drop, expectation, views.grants, nobody, np.arange(settings.network.aps))
        # Rates refuse what they cannot do before they first report progress.
        with suppress(progress.AbandonedError), progress.watching(_abandon):
            spectral_efficiency(trained, symbols)


def _stand_in(problem: Problem) -> Schedule:
    """A user's scheme must not be asked about a round that never happens. Here each AP serves its first candidate."""
    candidates = problem.candidates
    first = run_starts(candidates.ap)
    return Schedule(candidates.ap[first], candidates.ue[first], np.zeros_like(first))


def _abandon(_: float) -> NoReturn:
    raise progress.AbandonedError
