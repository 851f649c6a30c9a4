"""Phase 2: the CPU plans the powers of the scheduled links. The paper's round has none to plan."""

import numpy as np

from cfemu_cpu.node.power.given import GivenPowers
from cfemu_cpu.node.power.plan import UPLINK_OPTIMISERS, PowerPlan, PowerPlanner, require_solvable
from cfemu_cpu.rounds.state import RoundState
from cfemu_cpu.rounds.testbed import Testbed
from cfemu_shared import progress

# For the progress that a long round shows.
_SHARE_OF_A_ROUND = 0.5


async def play(state: RoundState, testbed: Testbed) -> None:
    with progress.part(0, _SHARE_OF_A_ROUND):
        state.power_plan = _plan(state, state.given_powers)
    if state.power_plan.links or state.power_plan.precoders is not None:
        state.progress = _SHARE_OF_A_ROUND


def dry_run(state: RoundState) -> None:
    """Checks the limits of the terms, and lets powers of 0 stand in for those of the rules."""
    scenario, network = state.scenario, state.scenario.network
    uplink_mw = downlink_mw = None
    if scenario.signals_uplink_powers:
        uplink_mw = np.zeros(network.ues)
        if scenario.power.uplink in UPLINK_OPTIMISERS:
            progress.begin_only(lambda: state.beliefs.uplink)
    if scenario.plans_downlink_powers:
        downlink_mw = np.zeros(network.ues if scenario.precodes_centrally else (network.ues, network.aps))
        require_solvable(state.decision.plan.links, scenario)
        progress.begin_only(lambda: state.beliefs.downlink)
    state.power_plan = _plan(state, GivenPowers(uplink_mw, downlink_mw))


def _plan(state: RoundState, given: GivenPowers) -> PowerPlan:
    previous = state.previous.powers if state.previous else state.power_plan
    if not (state.decision.updated and state.scenario.has_data_powers):
        return previous
    return PowerPlanner(state.problem, state.decision.plan.links, state.beliefs, previous).plan(given)
