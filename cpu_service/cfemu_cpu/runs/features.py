"""The optional parts of the protocol that a run needs of its hosts."""

from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple, Self

from cfemu_cpu.registry import RegisteredHost
from cfemu_shared.protocol import data
from cfemu_shared.protocol.ap import LIVE_FEATURE, PATHS_FEATURE, RICIAN_FEATURE
from cfemu_shared.protocol.downlink import DOWNLINK_FEATURE
from cfemu_shared.protocol.power import POWER_FEATURE
from cfemu_shared.scenario import Event, Scenario
from cfemu_shared.scenario.blocks import Kind
from cfemu_shared.scenario.power import Direction
from cfemu_shared.scenario.script import Addition, Script
from cfemu_shared.world.presence import leaves_ues_down


class Needs(NamedTuple):
    """The features that a run needs, by kind of host, each with the words that say why.

    `blocks` are the kinds and names of the installed blocks that the APs run.
    """

    ap: dict[str, str]
    ue: dict[str, str]
    blocks: list[tuple[Kind, str]]

    @classmethod
    def of_run(cls, script: Script, given_powers: Collection[Direction] = ()) -> Self:
        scenario = script.scenario
        of_all = {data.FEATURE: "with [data]"} if scenario.data else {}
        of_all |= {DOWNLINK_FEATURE: "with data in the downlink"} if scenario.downlink_data else {}
        fading = {PATHS_FEATURE: "with network.paths"} if scenario.network.paths else {}
        fading |= {RICIAN_FEATURE: "with network.rician_k_db"} if scenario.network.is_rician else {}
        needs = cls._of_stages(script.one_of_each_kind, script.stages)
        given = cls.of_powers(given_powers)
        return needs._replace(ap=of_all | fading | given.ap | needs.ap, ue=of_all | given.ue | needs.ue)

    @classmethod
    def of_powers(cls, directions: Collection[Direction]) -> Self:
        """What it takes to signal the powers of these directions. Those of the downlink end at the APs."""
        need = {POWER_FEATURE: "that signals powers"}
        return cls(ap=need if directions else {}, ue=need if "uplink" in directions else {}, blocks=[])

    @classmethod
    def of_change(cls, addition: Addition) -> Self:
        return cls._of_stages([addition.event], [stage.settings for stage in addition.stages])

    @classmethod
    def _of_stages(cls, events: list[Event], stages: list[Scenario]) -> Self:
        features = _of_events(events, stages)
        # Stages share the sections that no event has changed.
        sections = {id(stage.data): stage.data for stage in stages if stage.data}.values()
        blocks = sorted({block for each in sections for block in each.own_blocks_at_aps})
        if any(each.widths_differ for each in sections):
            features[data.WIDTHS_FEATURE] = "with a width for each AP in data.bits"
        estimators = [("estimator", each.estimator) for each in sections if not each.is_central]
        if first := next((block for block in [*blocks, *estimators] if block != ("estimator", "mmse")), None):
            features[data.BLOCKS_FEATURE] = "whose APs use the {} {!r}".format(*first)
        signalled: dict[Direction, bool] = {
            "uplink": any(stage.signals_uplink_powers for stage in stages),
            "downlink": any(stage.signals_downlink_powers for stage in stages),
        }
        powers = cls.of_powers([direction for direction in signalled if signalled[direction]])
        return cls(ap=features | powers.ap, ue=powers.ue, blocks=blocks)

    def missed_by(self, host: RegisteredHost) -> list[str]:
        """A sentence for each feature or block that the host lacks."""
        features = self.ap if host.kind == "ap" else self.ue
        lacks = [
            f'{why}: its heartbeat lacks the feature "{name}"'
            for name, why in features.items()
            if name not in host.features
        ]
        if host.kind == "ap" and data.BLOCKS_FEATURE in host.features:
            missing = [(kind, name) for kind, name in self.blocks if f"{kind}:{name}" not in host.blocks]
            lacks += [f"whose APs use the {kind} {name!r}: it is not installed there" for kind, name in missing]
        return [
            f"the {host.kind.upper()} host {host.id} at {host.url} cannot take part in a run {why}" for why in lacks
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
