"""Scores soft symbols against those that were sent, in either direction: SINR, BER, EVM and throughput."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.instruments.information import HIGHEST_SINR_DB, Rates
from cfemu_cpu.instruments.record import PREFIXES, Record
from cfemu_shared.arrays import Bytes, Complexes, Floats, Ints, percentile
from cfemu_shared.phy import qam
from cfemu_shared.scenario import Data, Scenario
from cfemu_shared.scenario.power import Direction

# JSON has no −∞.
LOWEST_SINR_DB = -100
# A UE counts as capped from this share of its constellation's bits on.
_CAPPED_SHARE = 0.98
# For the dashboard, so many constellation points of every UE are kept, in 8 bits with this step.
VIEW_POINTS = 256
VIEW_STEP = 1 / 64
_KEPT_POINTS = 2048


@dataclass(frozen=True)
class Received:
    """The symbols of some ascending `ues` in one direction. Arrays have the shape (UEs, symbols, N).

    Decisions are made on the `equalised` symbols. `rates` are those that a decoder reaches from the `soft` ones.
    """

    direction: Direction
    ues: Ints
    labels: Bytes
    sent: Complexes
    soft: Complexes
    equalised: Complexes
    rates: Rates


def sinr(sent: Complexes, soft: Complexes) -> Floats:
    """The SINR of soft symbols z: r²/(1 − r²), with r = max(Re⟨s, z⟩, 0)/(‖s‖·‖z‖). From (UEs, symbols) to (UEs,).

    It is the power of the best real multiple of the sent s in z over that of the rest, which stays exact near r = 1.
    """
    gain = np.maximum(np.vecdot(sent, soft).real / _energy(sent), 0)
    signal = gain**2 * _energy(sent)
    rest = np.maximum(_energy(soft - gain[:, None] * sent), signal / 10 ** (HIGHEST_SINR_DB / 10))
    return np.asarray(np.divide(signal, rest, out=np.zeros_like(rest), where=rest > 0))


def add_symbols(
    record: Record, received: Received, scenario: Scenario, settings: Data, training_symbols: int, view: bool
) -> None:
    """Adds the metrics and rows of one direction. The other UEs have a throughput of 0, and no other figure."""
    prefix, ues, bits = PREFIXES[received.direction], received.ues, qam.BITS_PER_SYMBOL[settings.modulation]
    shape = len(ues), settings.symbols * scenario.radio.subcarriers
    sent, soft, points = (each.reshape(shape) for each in (received.sent, received.soft, received.equalised))
    labels = received.labels.reshape(shape)
    ratio = sinr(sent, soft)
    errors = np.bitwise_count(labels ^ qam.nearest_labels(points, settings.modulation)).sum(axis=1)
    data_share = max(1 - training_symbols / scenario.block_symbols, 0) * settings.share_of(received.direction)
    symbols_per_us = 1e3 * scenario.radio.subcarriers / scenario.radio.symbol_ns
    throughput_mbps, shannon_mbps = (data_share * symbols_per_us * rate for rate in received.rates)
    ber = errors / (shape[1] * bits)
    # The EVM is ‖c·z − s‖/‖s‖, for the c that makes it least.
    evm = 1 / np.sqrt(1 + ratio)
    sinr_db = 10 * np.log10(np.maximum(ratio, 10.0 ** (LOWEST_SINR_DB / 10)))

    def of_all_ues(values: Floats, missing: float = np.nan) -> Floats:
        column = np.full(scenario.network.ues, missing, dtype=float)
        column[ues] = values
        return column

    columns = {"ber": of_all_ues(ber), "evm": of_all_ues(evm), "sinr_db": of_all_ues(sinr_db)}
    columns |= {"throughput_mbps": of_all_ues(throughput_mbps, 0), "shannon_mbps": of_all_ues(shannon_mbps, 0)}
    metrics = {
        "ber": float(ber.mean()) if len(ues) else None,
        "evm": float(evm.mean()) if len(ues) else None,
        "sinr_db": percentile(sinr_db, 50) if len(ues) else None,
        "throughput_mbps": float(throughput_mbps.sum()),
        "shannon_mbps": float(shannon_mbps.sum()),
        "ues_capped": int(np.count_nonzero(received.rates.qam >= _CAPPED_SHARE * bits)),
        "throughput_min_mbps": float(columns["throughput_mbps"].min()),
    }
    record.add(prefix, metrics, "ues", columns)
    _keep_constellation(record, f"{prefix}constellation", points, ues, _chosen_ue(settings, ues, ratio))
    if view:
        shown = np.ascontiguousarray(points[:, :VIEW_POINTS]).view(np.float64)
        steps = np.clip(np.rint(shown / VIEW_STEP), -127, 127).astype(np.int8)
        record.keep(f"{prefix}constellations", ue=ues, steps=steps)


def _chosen_ue(settings: Data, ues: Ints, ratio: Floats) -> int | None:
    if settings.constellation_ue is not None or not len(ues):
        return settings.constellation_ue
    return int(ues[np.argsort(ratio, kind="stable")[len(ues) // 2]])


def _keep_constellation(record: Record, group: str, points: Complexes, ues: Ints, ue: int | None) -> None:
    """Stores one UE's equalised symbols in the record, without those for which no packet reached the CPU."""
    if ue is not None:
        own = points[ues == ue].ravel()
        own = own[own != 0][:_KEPT_POINTS]
        i, q = (np.clip(part, -1e6, 1e6).astype(np.float32) for part in (own.real, own.imag))
        record.keep(group, ue=np.array(ue), i=i, q=q)


def _energy(values: Complexes) -> Floats:
    return np.asarray(np.vecdot(values, values).real)
