"""The uplink's data as the CPU has detected them, and their figures."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.instruments.fronthaul import add_packet_counts
from cfemu_cpu.instruments.information import achievable_rates, symbol_groups
from cfemu_cpu.instruments.record import DataSoundings, Record
from cfemu_cpu.instruments.symbols import Received, add_symbols
from cfemu_cpu.node.detection.base import Detection
from cfemu_shared.arrays import Bools, Ints
from cfemu_shared.phy import qam
from cfemu_shared.scenario import Data, Scenario


@dataclass(frozen=True)
class Carried:
    """The uplink data of a round, once detected. `used` (APs, symbols) marks the packets that entered a combiner."""

    block: Block
    used: Bools
    detection: Detection
    channels_change: bool  # Whether Doppler or a carrier offset changes them from symbol to symbol.


def add_data(record: Record, carried: Carried, senders: Ints, scenario: Scenario, settings: Data, view: bool) -> None:
    """Adds the figures of the `senders`. Their decoder knows the missing packets, and the SINR of each group."""
    block, detection, soft = carried.block, carried.detection, carried.detection.soft[senders]
    count = settings.symbols * scenario.radio.subcarriers
    labels = qam.user_labels(scenario.seed, record.round, senders, count, settings.modulation).reshape(soft.shape)
    sent = qam.constellation(settings.modulation).take(labels)
    group = symbol_groups(detection.ap_set[senders], soft.shape[2], carried.channels_change)
    rates = achievable_rates(sent, soft, group, settings.modulation)
    received = Received("uplink", senders, labels, sent, soft, detection.equalised(senders), rates)
    add_symbols(record, received, scenario, settings, block.offer.training_symbols, view)
    add_packet_counts(record, block)
    record.metrics["packets_unused"] = int(np.count_nonzero(block.is_on_time[:, block.computed] & ~carried.used))


def data_soundings(carried: Carried, senders: Ints, iq: bytes) -> DataSoundings:
    """The arrays of a step. Single precision halves what the answer of a service has to carry."""
    soft, gain = carried.detection.soft[senders].astype("<c8"), carried.detection.gain[senders].astype("<f4")
    return DataSoundings(senders=senders, soft=soft.tobytes(), gain=gain.tobytes(), iq=iq)
