"""What the page shows of the fronthaul: its tree in one round, and its links as they will be in the next."""

from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.fronthaul_map import node_positions_m
from cfemu_cpu.instruments.record import Record, rows_of
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.script import Script

_FIGURES = ("load", "offered_mbps", "queue_max_ms")


class FronthaulView(BaseModel):
    links: list[dict[str, Any]] = Field(
        description="As in `fronthaul_links`, with the larger figures of both directions, the sum of their drops, "
        "and the link's `rate_mbps` and `delay_ms`. With downlink data also each direction's own figures, "
        "as `up_load`, `down_load` and so on."
    )
    aps: list[dict[str, Any]] = Field(description="The round's rows `aps`.")
    places_m: list[tuple[str, float, float]] = Field(
        description="The name, x and y of each switch, and last of the CPU."
    )
    is_ideal_star: bool


class UpcomingLink(BaseModel):
    node: str
    is_cut: bool = Field(description="Whether an event took the link itself down, whatever the state of its AP.")
    rate_mbps: float | None
    delay_ms: float


def fronthaul_view(record: Record, scenario: Scenario) -> FronthaulView | None:
    """None for a round that an older release stored."""
    if not (table := record.table("fronthaul_links", scenario)):
        return None
    wiring = scenario.wiring
    up, down = ({name: column[table["direction"] == way] for name, column in table.items()} for way in ("up", "down"))
    settings = [wiring.settings(node) for node in up["node"]]
    links = {name: up[name] for name in ("node", "to", "down")} | {"dropped": up["dropped"] + down["dropped"]}
    links |= {name: np.maximum(up[name], down[name]) for name in _FIGURES}
    if scenario.downlink_data:
        links |= {f"{way}_{name}": rows[name] for way, rows in (("up", up), ("down", down)) for name in _FIGURES}
    links |= {
        key: np.array([getattr(each, key) for each in settings], dtype=float) for key in ("rate_mbps", "delay_ms")
    }

    ap_positions_m = record.group("positions_m")["ap"].astype(float)
    span_m = np.ptp(np.concatenate([ap_positions_m, record.group("positions_m")["ue"]]), axis=0).max()
    places_m = node_positions_m(ap_positions_m, dict(zip(up["node"], up["to"], strict=True)), float(span_m))
    has_faults = any(each.rate_mbps or each.delay_ms or each.jitter_ms or each.loss for each in settings)
    return FronthaulView(
        links=rows_of(links),
        aps=rows_of(record.table("aps", scenario)),
        places_m=[(node, *places_m[node]) for node in record.node_names(0)],
        is_ideal_star=wiring.layout == "star" and not has_faults,
    )


def upcoming_links(script: Script, round_index: int) -> list[UpcomingLink]:
    wiring, down = script.settings(round_index).wiring, list(script.down(round_index))
    cut = {name if kind == "link" else f"ap{name}" for kind, name in down if kind in ("link", "fronthaul")}
    settings = {node: wiring.settings(node) for node in wiring.links}
    return [
        UpcomingLink(node=node, is_cut=node in cut, rate_mbps=each.rate_mbps, delay_ms=each.delay_ms)
        for node, each in settings.items()
    ]
