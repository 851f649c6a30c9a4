"""The powers that the UEs and the APs really spent in one round, and the rates that tell the weakest UE."""

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import PREFIXES, Record
from cfemu_shared.arrays import Arrays
from cfemu_shared.scenario import Scenario
from cfemu_shared.scenario.power import Direction


class DownlinkView(BaseModel):
    ap_power_mw: list[float] = Field(description="What each AP spent on all its links, as a mean over the fading.")
    sent_mw: list[float] | None = Field(description="What each AP really sent in the round. Null without its data.")
    limit_mw: float = Field(description="It is on the mean, so `sent_mw` can pass it.")
    se: list[float] | None = Field(description="Each UE's rate in bit/s/Hz. Null without rates.")
    weakest: int = Field(description="The first UE with the least `se`, or without rates the least throughput.")


class PowersView(BaseModel):
    tx_power_mw: list[float] | None = Field(description="What each UE sent its data with. Null without an uplink.")
    limit_mw: float = Field(description="`radio.tx_power_dbm`, which no UE passes.")
    se: list[float] | None = Field(description="Each UE's uplink rate in bit/s/Hz. Null without rates.")
    weakest: int | None = Field(description="As in the downlink. Null without an uplink.")
    downlink: DownlinkView | None = Field(description="Null without rates and downlink data.")


def powers_view(record: Record, scenario: Scenario) -> PowersView | None:
    """None without rates and data, and in a round that an older release stored."""
    ues, links = record.group("ues"), record.group("links")
    if "tx_power_mw" not in ues and not scenario.downlink_data:
        return None
    downlink = None
    if scenario.has_downlink:
        downlink = DownlinkView(
            ap_power_mw=np.bincount(links["ap"], links["downlink_power_mw"], scenario.network.aps).tolist(),
            sent_mw=_listed(record.group("aps"), "downlink_power_mw"),
            limit_mw=10 ** (scenario.ap_power_dbm / 10),
            se=_listed(ues, "se_downlink"),
            weakest=_weakest(ues, "downlink"),
        )
    return PowersView(
        tx_power_mw=_listed(ues, "tx_power_mw"),
        limit_mw=10 ** (scenario.radio.tx_power_dbm / 10),
        se=_listed(ues, "se_uplink"),
        weakest=_weakest(ues, "uplink") if scenario.has_uplink else None,
        downlink=downlink,
    )


def _listed(columns: Arrays, name: str) -> list[float] | None:
    return columns[name].tolist() if name in columns else None


def _weakest(ues: Arrays, direction: Direction) -> int:
    rate = f"se_{direction}"
    return int(ues[rate if rate in ues else f"{PREFIXES[direction]}throughput_mbps"].argmin())
