"""The map of one round."""

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.dashboard.data import DataSetup, constellation_ue, data_setup
from cfemu_cpu.dashboard.fronthaul import FronthaulView, fronthaul_view
from cfemu_cpu.dashboard.powers import PowersView, powers_view
from cfemu_cpu.instruments import measures
from cfemu_cpu.instruments.record import LINK_STATES, Record
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Scenario
from cfemu_shared.world.outages import Outages


class Points(BaseModel):
    x_m: list[float]
    y_m: list[float]


class Links(BaseModel):
    ap: list[int]
    ue: list[int]


class NetworkView(BaseModel):
    round: int
    metrics: dict[str, float | None]
    aps: Points
    ues: Points
    connectivity: list[int] = Field(description="How many APs the CPU gave each UE.")
    working_connectivity: list[int] = Field(description="How many of each UE's links work.")
    down: list[int] = Field(description="The APs that are down.")
    ues_down: list[int]
    sound: Links = Field(description="The working links: the UE sends in the window in which its AP listens.")
    missing: Links = Field(description="Planned, but silent or unallocated, or its AP is down.")
    stray: Links = Field(description="The UE sends a stale or unreleased pilot to an AP that is up.")
    constellation_ue: int | None = Field(description="With data: the scenario's choice, or the UE of the median SINR.")
    data: DataSetup | None = Field(description="The data settings of this round.")
    fronthaul: FronthaulView | None = Field(description="Null in a round that an older release stored.")
    powers: PowersView | None = Field(description="Null without rates and data, and in a round of an older release.")


def network_view(record: Record, outages: Outages, scenario: Scenario) -> NetworkView:
    """The map of a round with the settings `scenario`. Working links are recomputed: old rounds lack them."""
    down = outages.ap
    links = record.group("links")
    planned = LinkTable(ap=links["ap"], ue=links["ue"])
    grants, listening = Grants(**record.group("grants")), Allocation(**record.group("allocation"))
    connectivity = record.group("ues")["connectivity"]

    working = measures.working_links(listening, grants)
    working_connectivity = np.bincount(working.ue, minlength=len(connectivity))
    _, expected = grants.compare(listening)
    stray = grants[~expected & ~np.isin(grants.ap, down)]
    no_pilot = np.isin(links["state"], [LINK_STATES.index("silent"), LINK_STATES.index("unallocated")])

    def points(node: str) -> Points:
        x_m, y_m = record.group("positions_m")[node].astype(float).round(3).T.tolist()
        return Points(x_m=x_m, y_m=y_m)

    return NetworkView(
        round=record.round,
        metrics=record.metrics | measures.working(working_connectivity),
        aps=points("ap"),
        ues=points("ue"),
        connectivity=connectivity.tolist(),
        working_connectivity=working_connectivity.tolist(),
        down=down.tolist(),
        ues_down=outages.ue.tolist(),
        sound=_links(working),
        missing=_links(planned[no_pilot | np.isin(planned.ap, down)]),
        stray=_links(stray),
        constellation_ue=constellation_ue(record),
        data=data_setup(scenario),
        fronthaul=fronthaul_view(record, scenario),
        powers=powers_view(record, scenario),
    )


def _links(table: LinkTable) -> Links:
    return Links(ap=table.ap.tolist(), ue=table.ue.tolist())
