"""The downlink's data as the APs have sent and the UEs have received them, and their figures."""

from dataclasses import dataclass, field

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.instruments.fronthaul import add_missing_reports, add_packet_counts
from cfemu_cpu.instruments.information import achievable_rates, group_gains, symbol_groups
from cfemu_cpu.instruments.record import DownlinkSoundings, Record
from cfemu_cpu.instruments.symbols import Received, add_symbols
from cfemu_cpu.node.precoding.packets import Payloads
from cfemu_shared.arrays import Bools, Bytes, Complexes, Floats, Ints
from cfemu_shared.phy import qam
from cfemu_shared.protocol.downlink import ApPowers, PrecoderScales
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Data, Scenario


@dataclass(frozen=True)
class Precoded:
    """The `labels` (K, symbols, N) for all UEs, and the `payloads` that carry them.

    The APs send on the `links`, each with the mean share `spent` of its AP's power. A central split has `left_out`
    the APs whose reports are missing. The local split needs the `receivers`, the `scales` and their `combs`.
    """

    labels: Bytes
    payloads: Payloads
    links: LinkTable
    spent: Floats
    left_out: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    receivers: LinkTable = field(default_factory=LinkTable.empty)
    scales: PrecoderScales = field(default_factory=PrecoderScales.empty)
    combs: int = 1


@dataclass(frozen=True)
class Delivered:
    """The downlink of a round: the `powers` and any `iq` of the APs that sent, and the `listeners`' soft symbols."""

    precoded: Precoded
    block: Block
    powers: ApPowers
    iq: bytes
    listeners: Ints
    soft: Complexes  # (listeners, symbols, N)
    channels_change: bool

    @property
    def is_on_air(self) -> Bools:
        """Marks the symbols in which each link's AP transmitted. Shape (links, symbols)."""
        block = self.block
        return block.is_on_time[:, block.computed][block.offer.aps.searchsorted(self.precoded.links.ap)]


def add_downlink(
    record: Record, delivered: Delivered, scenario: Scenario, settings: Data, training_symbols: int, view: bool
) -> None:
    """Adds the figures of the UEs that listen. A UE's decoder knows what the CPU's knows in the uplink."""
    ues, soft, labels = delivered.listeners, delivered.soft, delivered.precoded.labels[delivered.listeners]
    sent = qam.constellation(settings.modulation).take(labels)
    group = symbol_groups(_ap_sets(delivered, scenario.network.ues)[ues], soft.shape[2], delivered.channels_change)
    # Where none of its APs sent, a UE hears only others, and the fit to that would credit it with a small rate.
    rates = achievable_rates(sent, soft * (group != -1)[..., None], group, settings.modulation)
    gain = group_gains(sent, soft, group)
    received = Received("downlink", ues, labels, sent, soft, soft / gain[..., None], rates)
    add_symbols(record, received, scenario, settings, training_symbols, view)
    add_packet_counts(record, delivered.block)
    add_missing_reports(record, delivered.precoded.left_out)
    _add_powers(record, delivered, scenario)
    if record.soundings:
        record.soundings.downlink = DownlinkSoundings(
            listeners=ues,
            soft=soft.astype("<c8").tobytes(),
            gain=gain.astype("<f4").tobytes(),
            transmitters=delivered.powers.ap,
            iq=delivered.iq,
        )


def _ap_sets(delivered: Delivered, ues: int) -> Ints:
    """Equal where the same APs transmitted, and −1 where none of a UE's did. Shape (K, symbols).

    The APs of other UEs count too, since a silent one takes away its interference, and breaks its nulls.
    """
    is_on_air = delivered.is_on_air
    first_symbols: dict[bytes, int] = {}
    alike = [first_symbols.setdefault(marks.tobytes(), symbol) for symbol, marks in enumerate(is_on_air.T)]
    is_served = np.zeros((ues, is_on_air.shape[1]), dtype=bool)
    link, symbol = np.nonzero(is_on_air & (delivered.precoded.spent > 0)[:, None])
    is_served[delivered.precoded.links.ue[link], symbol] = True
    return np.where(is_served, alike, -1)


def _add_powers(record: Record, delivered: Delivered, scenario: Scenario) -> None:
    """What each link was given in the mean over the fading, and what each AP really sent. Silence counts as 0."""
    limit_mw, precoded, planned = 10 ** (scenario.ap_power_dbm / 10), delivered.precoded, record.group("links")
    spent = precoded.spent * delivered.is_on_air.mean(axis=1)
    plan = LinkTable(ap=planned["ap"], ue=planned["ue"])
    record.keep("links", downlink_power_mw=limit_mw * precoded.links.look_up(plan, spent, missing=0.0))
    sent = np.zeros(scenario.network.aps)
    sent[delivered.powers.ap] = delivered.powers.power
    record.keep("aps", downlink_power_mw=limit_mw * sent)
