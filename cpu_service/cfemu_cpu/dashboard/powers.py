"""The powers that the UEs and the APs really spent in one round, and the rates that tell the weakest UE."""

import numpy as np
from pydantic import BaseModel, Field

from cfemu_cpu.instruments.record import Record
from cfemu_shared.scenario import Scenario


class DownlinkView(BaseModel):
    ap_power_mw: list[float] = Field(description="What each AP spent on all its links.")
    limit_mw: float
    se: list[float] = Field(description="Each UE's rate in bit/s/Hz.")
    weakest: int = Field(description="The first UE with the least `se`.")


class PowersView(BaseModel):
    tx_power_mw: list[float] = Field(description="What each UE sent its data with.")
    limit_mw: float = Field(description="`radio.tx_power_dbm`, which no UE passes.")
    se: list[float] | None = Field(description="Each UE's uplink rate in bit/s/Hz. Null without rates.")
    weakest: int = Field(description="The first UE with the least `se`, or without rates the least throughput.")
    downlink: DownlinkView | None = Field(description="Null without rates.")


def powers_view(record: Record, scenario: Scenario) -> PowersView | None:
    """None without rates and data, and in a round that an older release stored."""
    ues, links = record.group("ues"), record.group("links")
    if "tx_power_mw" not in ues:
        return None
    downlink = None
    if rates := scenario.spectral_efficiency:
        downlink = DownlinkView(
            ap_power_mw=np.bincount(links["ap"], links["downlink_power_mw"], scenario.network.aps).tolist(),
            limit_mw=10 ** (rates.ap_power_dbm / 10),
            se=ues["se_downlink"].tolist(),
            weakest=int(ues["se_downlink"].argmin()),
        )
    return PowersView(
        tx_power_mw=ues["tx_power_mw"].tolist(),
        limit_mw=10 ** (scenario.radio.tx_power_dbm / 10),
        se=ues["se_uplink"].tolist() if rates else None,
        weakest=int(ues["se_uplink" if rates else "throughput_mbps"].argmin()),
        downlink=downlink,
    )
