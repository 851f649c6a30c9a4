"""What the page shows of the users' data, in either direction."""

import math

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import PREFIXES, Record
from cfemu_cpu.instruments.symbols import VIEW_STEP
from cfemu_shared.phy import qam
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.power import Direction

_LAST_STEP = np.iinfo(np.int8).max


class IqPoints(BaseModel):
    i: list[float]
    q: list[float]


class DataSetup(BaseModel):
    split: str
    modulation: str
    quantiser: str
    bits: int | list[int]
    combiner: str
    block_symbols: float = Field(description="A round with as many training symbols has no throughput.")
    ideal: IqPoints
    directions: list[Direction] = Field(description="Those that carry data, the uplink first.")
    precoder_age_ms: float | None = Field(description="With its default resolved. Null without a downlink.")


class ConstellationView(BaseModel):
    ue: int
    direction: Direction
    throughput_mbps: float
    ber: float | None = Field(description="Null if the UE holds no grant, as is `sinr_db`.")
    sinr_db: float | None
    points: IqPoints = Field(description="The UE's first equalised symbols; going up, as far as a packet came.")
    clipped: IqPoints = Field(description="The points beyond the stored range, moved to its edge.")


def data_directions(scenario: Scenario) -> list[Direction]:
    return [direction for direction in PREFIXES if scenario.data and scenario.data.share_of(direction)]


def data_setup(scenario: Scenario) -> DataSetup | None:
    if scenario.data is None:
        return None
    ideal = qam.constellation(scenario.data.modulation)
    return DataSetup(
        split=scenario.data.split,
        modulation=scenario.data.modulation,
        quantiser=scenario.data.quantiser,
        bits=scenario.data.bits,
        combiner=scenario.data.combiner,
        block_symbols=scenario.block_symbols,
        ideal=IqPoints(i=ideal.real.tolist(), q=ideal.imag.tolist()),
        directions=data_directions(scenario),
        precoder_age_ms=scenario.data.age_ms if scenario.downlink_data else None,
    )


def constellation_ue(record: Record) -> int | None:
    """The UE whose points the result keeps. With both directions, that of the uplink."""
    kept = (record.group(f"{prefix}constellation") for prefix in PREFIXES.values())
    return next((int(points["ue"]) for points in kept if points), None)


def constellation_view(record: Record, ue: int, direction: Direction) -> ConstellationView:
    prefix = PREFIXES[direction]
    kept, ues = record.group(f"{prefix}constellations"), record.group("ues")
    steps = kept["steps"][kept["ue"] == ue].reshape(-1, 2)
    steps = steps[steps.any(axis=1)]
    is_clipped = (np.abs(steps) == _LAST_STEP).any(axis=1)
    inside, clipped = (VIEW_STEP * steps[chosen].T for chosen in (~is_clipped, is_clipped))
    throughput_mbps, ber, sinr_db = (float(ues[prefix + name][ue]) for name in ("throughput_mbps", "ber", "sinr_db"))
    return ConstellationView(
        ue=ue,
        direction=direction,
        throughput_mbps=throughput_mbps,
        ber=None if math.isnan(ber) else ber,
        sinr_db=None if math.isnan(sinr_db) else sinr_db,
        points=IqPoints(i=inside[0].tolist(), q=inside[1].tolist()),
        clipped=IqPoints(i=clipped[0].tolist(), q=clipped[1].tolist()),
    )
