"""Uplink data metrics: BER, EVM, SINR and throughput from the detected symbols, and the counts of packets."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.fates import PacketFate
from cfemu_cpu.instruments.information import HIGHEST_SINR_DB, Rates, achievable_rates, symbol_groups
from cfemu_cpu.instruments.record import DataSoundings, Metrics, Record
from cfemu_cpu.node.detection.base import Detection
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, percentile
from cfemu_shared.phy import qam
from cfemu_shared.protocol.data import Uplink
from cfemu_shared.scenario import Data, Scenario

# JSON has no −∞.
LOWEST_SINR_DB = -100
# A UE counts as capped from this share of its constellation's bits on.
_CAPPED_SHARE = 0.98
# For the dashboard, so many constellation points of every UE are kept, in 8 bits with this step.
VIEW_POINTS = 256
VIEW_STEP = 1 / 64
_KEPT_POINTS = 2048


@dataclass(frozen=True)
class Carried:
    """The uplink data of a round, once detected. `used` (APs, symbols) marks the packets that entered a combiner.

    The pilots in `uplink` are those of `observations`.
    """

    block: Block
    used: Bools
    detection: Detection
    channels_change: bool  # Whether Doppler or a carrier offset changes them from symbol to symbol.
    uplink: Uplink
    observations: Ints


def sinr(sent: Complexes, soft: Complexes) -> Floats:
    """The SINR of soft symbols z: r²/(1 − r²), with r = max(Re⟨s, z⟩, 0)/(‖s‖·‖z‖). From (UEs, symbols) to (UEs,).

    It is the power of the best real multiple of the sent s in z over that of the rest, which stays exact near r = 1.
    """
    gain = np.maximum(np.vecdot(sent, soft).real / _energy(sent), 0)
    signal = gain**2 * _energy(sent)
    rest = np.maximum(_energy(soft - gain[:, None] * sent), signal / 10 ** (HIGHEST_SINR_DB / 10))
    return np.asarray(np.divide(signal, rest, out=np.zeros_like(rest), where=rest > 0))


def add_data(record: Record, carried: Carried, senders: Ints, scenario: Scenario, settings: Data, view: bool) -> None:
    """Adds the data metrics to `record`. UEs that are not `senders` have a throughput of 0, and no other figure."""
    count, bits = settings.symbols * scenario.radio.subcarriers, qam.BITS_PER_SYMBOL[settings.modulation]
    labels = qam.user_labels(scenario.seed, record.round, senders, count, settings.modulation)
    sent = qam.constellation(settings.modulation).take(labels)
    soft = carried.detection.soft[senders].reshape(labels.shape)
    points = carried.detection.equalised(senders).reshape(labels.shape)

    ratio = sinr(sent, soft)
    errors = np.bitwise_count(labels ^ qam.nearest_labels(points, settings.modulation)).sum(axis=1)
    data_share = max(1 - carried.block.offer.training_symbols / scenario.block_symbols, 0)
    symbols_per_us = 1e3 * scenario.radio.subcarriers / scenario.radio.symbol_ns
    rates = _rates(sent, carried, senders, settings)
    throughput_mbps, shannon_mbps = (data_share * symbols_per_us * rate for rate in rates)
    ber = errors / (count * bits)
    # The EVM is ‖c·z − s‖/‖s‖, for the c that makes it least.
    evm = 1 / np.sqrt(1 + ratio)
    sinr_db = 10 * np.log10(np.maximum(ratio, 10.0 ** (LOWEST_SINR_DB / 10)))

    def of_all_ues(values: Floats, missing: float = np.nan) -> Floats:
        column = np.full(scenario.network.ues, missing, dtype=float)
        column[senders] = values
        return column

    record.keep("ues", ber=of_all_ues(ber), evm=of_all_ues(evm), sinr_db=of_all_ues(sinr_db))
    record.keep("ues", throughput_mbps=of_all_ues(throughput_mbps, missing=0))
    record.keep("ues", shannon_mbps=of_all_ues(shannon_mbps, missing=0))
    record.metrics |= {
        "ber": float(ber.mean()) if len(senders) else None,
        "evm": float(evm.mean()) if len(senders) else None,
        "sinr_db": percentile(sinr_db, 50) if len(senders) else None,
        "throughput_mbps": float(throughput_mbps.sum()),
    }
    record.metrics |= _packet_metrics(carried)
    record.metrics |= {
        "shannon_mbps": float(shannon_mbps.sum()),
        "ues_capped": int(np.count_nonzero(rates.qam >= _CAPPED_SHARE * bits)),
    }
    _keep_constellation(record, points, senders, _chosen_ue(settings, senders, ratio))
    if view:
        shown = np.ascontiguousarray(points[:, :VIEW_POINTS]).view(np.float64)
        record.keep("constellations", ue=senders, steps=np.clip(np.rint(shown / VIEW_STEP), -127, 127).astype(np.int8))


def data_soundings(carried: Carried, senders: Ints) -> DataSoundings:
    """The arrays of a step. Single precision halves what the answer of a service has to carry."""
    soft, gain = carried.detection.soft[senders].astype("<c8"), carried.detection.gain[senders].astype("<f4")
    return DataSoundings(senders=senders, soft=soft.tobytes(), gain=gain.tobytes(), iq=carried.uplink.iq)


def _rates(sent: Complexes, carried: Carried, senders: Ints, settings: Data) -> Rates:
    """The senders' rates, for a decoder that knows the missing packets and the SINR of each part of the block."""
    soft = carried.detection.soft[senders]
    group = symbol_groups(carried.detection.ap_set[senders], soft.shape[2], carried.channels_change)
    return achievable_rates(sent.reshape(soft.shape), soft, group, settings.modulation)


def _packet_metrics(carried: Carried) -> Metrics:
    block, offer = carried.block, carried.block.offer
    counts = np.bincount(block.fate[:, block.computed].ravel(), minlength=len(PacketFate)).tolist()
    return {
        "data_offered_bps": int(offer.bits.sum()) / offer.bits.shape[1] * 1e9 / offer.symbol_ns,
        "packets_on_time": counts[PacketFate.ON_TIME],
        "packets_late": counts[PacketFate.LATE] + counts[PacketFate.DROPPED],
        "packets_lost": counts[PacketFate.LOST],
        "packets_unused": counts[PacketFate.ON_TIME] - int(np.count_nonzero(carried.used)),
    }


def _chosen_ue(settings: Data, senders: Ints, ratio: Floats) -> int | None:
    if settings.constellation_ue is not None or not len(senders):
        return settings.constellation_ue
    return int(senders[np.argsort(ratio, kind="stable")[len(senders) // 2]])


def _keep_constellation(record: Record, points: Complexes, senders: Ints, ue: int | None) -> None:
    """Stores one UE's equalised symbols in the record, without those for which no packet came."""
    if ue is not None:
        own = points[senders == ue].ravel()
        own = own[own != 0][:_KEPT_POINTS]
        i, q = (np.clip(part, -1e6, 1e6).astype(np.float32) for part in (own.real, own.imag))
        record.keep("constellation", ue=np.array(ue), i=i, q=q)


def _energy(values: Complexes) -> Floats:
    return np.asarray(np.vecdot(values, values).real)
