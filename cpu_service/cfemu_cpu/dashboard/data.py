"""What the page shows of the uplink data."""

import math

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import Record
from cfemu_cpu.instruments.symbols import VIEW_STEP
from cfemu_shared.phy import qam
from cfemu_shared.scenario import Scenario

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


class ConstellationView(BaseModel):
    ue: int
    throughput_mbps: float
    ber: float | None = Field(description="Null if the UE holds no grant, as is `sinr_db`.")
    sinr_db: float | None
    points: IqPoints = Field(description="The UE's first equalised symbols, as far as a packet came.")
    clipped: IqPoints = Field(description="The points beyond the stored range, moved to its edge.")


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
    )


def constellation_view(record: Record, ue: int) -> ConstellationView:
    kept, ues = record.group("constellations"), record.group("ues")
    steps = kept["steps"][kept["ue"] == ue].reshape(-1, 2)
    steps = steps[steps.any(axis=1)]
    is_clipped = (np.abs(steps) == _LAST_STEP).any(axis=1)
    inside, clipped = (VIEW_STEP * steps[chosen].T for chosen in (~is_clipped, is_clipped))
    ber, sinr_db = (None if math.isnan(ues[name][ue]) else float(ues[name][ue]) for name in ("ber", "sinr_db"))
    return ConstellationView(
        ue=ue,
        throughput_mbps=float(ues["throughput_mbps"][ue]),
        ber=ber,
        sinr_db=sinr_db,
        points=IqPoints(i=inside[0].tolist(), q=inside[1].tolist()),
        clipped=IqPoints(i=clipped[0].tolist(), q=clipped[1].tolist()),
    )
