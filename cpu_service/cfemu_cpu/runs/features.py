"""The optional parts of the protocol that a run needs of its hosts."""

from itertools import pairwise
from typing import NamedTuple, Self

from cfemu_cpu.registry import RegisteredHost
from cfemu_shared.protocol import data
from cfemu_shared.protocol.ap import LIVE_FEATURE, PATHS_FEATURE
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.script import Addition, Script
from cfemu_shared.world.presence import leaves_ues_down


class Needs(NamedTuple):
    """The features that a run needs, by kind of host, each with the words that say why."""

    ap: dict[str, str]
    ue: dict[str, str]

    @classmethod
    def of_run(cls, script: Script) -> Self:
        scenario = script.scenario
        of_all = {data.FEATURE: "with [data]"} if scenario.data else {}
        paths = {PATHS_FEATURE: "with network.paths"} if scenario.network.paths else {}
        return cls(ap=of_all | paths | _of_events(script.one_of_each_kind, script.stages), ue=of_all)

    @classmethod
    def of_change(cls, addition: Addition) -> Self:
        return cls(ap=_of_events([addition.event], [stage.settings for stage in addition.stages]), ue={})

    def missed_by(self, host: RegisteredHost) -> list[str]:
        """A sentence for each feature that the host lacks."""
        return [
            f"the {host.kind.upper()} host {host.id} at {host.url} cannot take part in a run {why}: "
            f'its heartbeat lacks the feature "{feature}"'
            for feature, why in (self.ap if host.kind == "ap" else self.ue).items()
            if feature not in host.features
        ]


def _of_events(events: list[Event], stages: list[Scenario]) -> dict[str, str]:
    if any(event.ue is not None and event.state for event in events) or any(map(leaves_ues_down, stages)):
        return {LIVE_FEATURE: "that switches UEs off"}
    if _changes_a_backlog(stages):
        return {LIVE_FEATURE: "that changes the rate or the retries of a control channel that has some"}
    return {}


def _changes_a_backlog(stages: list[Scenario]) -> bool:
    """Whether an event changes the rate or retries of a control channel that may hold messages between rounds."""
    limits = [
        [(each.rate_mbps, each.retries) for each in stage.control.in_use(stage.network.aps)]
        for stage in stages
        if stage.mobility
    ]
    return any(any(map(any, before)) and before != after for before, after in pairwise(limits))
