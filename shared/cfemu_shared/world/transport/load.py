"""Signalling that would be too large to emulate. The CPU refuses it before it can harm a host."""

import math

import numpy as np

from cfemu_shared import limits
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.transport.queue import SettingsByAp, TransportSettings


def require_few_attempts(plan: Allocation, scenario: Scenario) -> None:
    """Refuses a plan whose grants would take too many attempts on the control channel."""
    if len(plan) * (1 + limits.RETRIES) <= limits.ATTEMPTS:
        return
    if len(plan) > limits.ATTEMPTS:
        raise InputError(
            f"scheduler: the plan has {len(plan):,} links, and the limit is {limits.ATTEMPTS:,}: "
            "give each UE fewer APs, with scheduler.association or scheduler.threshold_dbm"
        )
    settings, round_ns = SettingsByAp(scenario.control), scenario.timing.round_ns
    attempts = sum(
        links * _mean_attempts(settings[ap], round_ns) for ap, links in enumerate(np.bincount(plan.ap).tolist())
    )
    if attempts > limits.ATTEMPTS:
        raise InputError(
            f"control.retries: the grants of {len(plan):,} links would take about {attempts:,.0f} attempts, and the "
            f"limit is {limits.ATTEMPTS:,} a round: use fewer retries, or give each UE fewer APs"
        )


def require_small_backlog(control: int, fronthaul: int, links: int, round_index: int) -> None:
    """Refuses too many messages under way on `control` and `fronthaul`, after a round whose plan has `links`."""
    most = limits.BACKLOG + limits.BACKLOG_PLANS * links
    if control + fronthaul > most:
        name = "control" if control >= fronthaul else "fronthaul"
        raise InputError(
            f"{name}: after round {round_index} the backlog is {control + fronthaul:,} messages that are still under "
            f"way, and the limit is {most:,}. Lower {name}.delay_ms, jitter_ms, queue_ms or timeout_ms, or signal "
            "fewer links. An in-process run without keep_rounds has no such limit"
        )


def _mean_attempts(transport: TransportSettings, round_ns: int) -> float:
    """The mean attempts of a message in a round, through losses or a short timeout, without overflows and outages."""
    timeout_ns = max(transport.timeout_ns, 1)
    most = min(1 + transport.retries, math.ceil(round_ns / timeout_ns))
    before_any_answer = math.ceil((2 * transport.delay_ns + transport.jitter_ns / 2) / timeout_ns)
    until_one_arrives = sum(transport.loss**earlier for earlier in range(most))
    return min(max(before_any_answer, until_one_arrives), most)
