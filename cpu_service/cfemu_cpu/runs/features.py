"""The optional parts of the protocol that a run needs of its hosts."""

from itertools import pairwise

from cfemu_cpu.registry import RegisteredHost
from cfemu_shared.protocol import data
from cfemu_shared.protocol.ap import LIVE_FEATURE, PATHS_FEATURE
from cfemu_shared.scenario.script import Script


def missing_features(host: RegisteredHost, script: Script) -> list[str]:
    """A sentence for each that the host lacks."""
    needs = {data.FEATURE: "with [data]"} if script.scenario.data else {}
    if host.kind == "ap" and script.scenario.network.paths:
        needs[PATHS_FEATURE] = "with network.paths"
    if host.kind == "ap" and script.switches_ues:
        needs[LIVE_FEATURE] = "that switches UEs off"
    elif host.kind == "ap" and _changes_a_backlog(script):
        needs[LIVE_FEATURE] = "that changes the rate or the retries of a control channel that has some"
    return [
        f"the {host.kind.upper()} host {host.id} at {host.url} cannot take part in a run {why}: "
        f'its heartbeat lacks the feature "{feature}"'
        for feature, why in needs.items()
        if feature not in host.features
    ]


def _changes_a_backlog(script: Script) -> bool:
    """Only a rate or retries leave messages waiting at the end of a round, and only in a network that evolves."""
    aps = script.scenario.network.aps
    limits = [[(each.rate_mbps, each.retries) for each in stage.control.in_use(aps)] for stage in script.stages]
    has_changed = any(any(map(any, before)) and before != after for before, after in pairwise(limits))
    return has_changed and script.scenario.mobility is not None
