"""The map of one round."""

import numpy as np
from pydantic import BaseModel, Field

from cpu_service.rounds.record import LINK_STATES, Record
from shared.arrays import Ints, pair_key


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
    sound: Links = Field(description="The UE sends in the window in which its AP listens.")
    missing: Links = Field(description="Planned, but silent or unallocated.")
    stray: Links = Field(description="The UE sends a stale or unreleased pilot.")


def network_view(record: Record) -> NetworkView:
    links, grants, allocation = (record.group(name) for name in ("links", "grants", "allocation"))
    unreleased = ~np.isin(pair_key(grants["ap"], grants["ue"]), pair_key(allocation["ap"], allocation["ue"]))

    def planned(*states: str) -> Ints:
        rows = np.isin(links["state"], [LINK_STATES.index(state) for state in states])
        return np.stack([links["ap"][rows], links["ue"][rows]])

    def points(node: str) -> Points:
        x_m, y_m = record.group("positions_m")[node].astype(float).round(3).T.tolist()
        return Points(x_m=x_m, y_m=y_m)

    return NetworkView(
        round=record.round,
        metrics=record.metrics,
        aps=points("ap"),
        ues=points("ue"),
        connectivity=record.group("ues")["connectivity"].tolist(),
        sound=_links(planned("ok")),
        missing=_links(planned("silent", "unallocated")),
        stray=_links(np.hstack([planned("stale"), [grants["ap"][unreleased], grants["ue"][unreleased]]])),
    )


def _links(pairs: Ints) -> Links:
    return Links(ap=pairs[0].tolist(), ue=pairs[1].tolist())
