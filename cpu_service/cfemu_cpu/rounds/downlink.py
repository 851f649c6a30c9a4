"""The downlink of one round at the CPU. Here its precoders meet the world: the fronthaul's clock, and the air."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.offer import Offer, Pieces
from cfemu_cpu.fronthaul.queues import NEVER_NS
from cfemu_cpu.instruments.downlink import Precoded
from cfemu_cpu.instruments.spectral import TrainedRound
from cfemu_cpu.node.detection.estimates import CpuEstimator
from cfemu_cpu.node.precoding.central import CentralPrecoders
from cfemu_cpu.node.precoding.draws import Sampling
from cfemu_cpu.node.precoding.local import precoder_scales
from cfemu_cpu.node.precoding.packets import bit_packet_bits, bit_payloads, sample_payloads
from cfemu_cpu.rounds.data import DataRound
from cfemu_cpu.rounds.received_taps import ReceivedTaps
from cfemu_shared import limits, streams
from cfemu_shared.arrays import Bools, Bytes, Complexes, Floats, Ints
from cfemu_shared.errors import InputError
from cfemu_shared.phy import qam
from cfemu_shared.phy.ofdm import to_samples
from cfemu_shared.protocol.downlink import ArrivedPackets, DownlinkPhase, PrecoderScales, Transmitters
from cfemu_shared.protocol.power import LinkPowers
from cfemu_shared.protocol.session import NodeRange
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.world.burst import ap_phase_errors_rad, at_the_ues
from cfemu_shared.world.propagation import full_power_dbm


@dataclass(frozen=True)
class DownlinkRound:
    """The downlink after the training of `data`. `trained` has the pilots and the powers that are really in force."""

    data: DataRound
    trained: TrainedRound

    def require_resolvable(self) -> None:
        channels = self.data.statistics.channels
        if np.max(channels.gain * self._power_ratio[channels.ue], initial=0) > 10 ** (limits.RATED_SNR_DB / 10):
            raise InputError(
                f"data.ap_power_dbm: an AP would reach a UE more than {limits.RATED_SNR_DB} dB over the noise, which "
                "samples of 32 bits do not resolve: check the powers and radio.noise_dbm"
            )

    def precode(self, estimator: CpuEstimator | None, way_up: Block) -> Precoded:
        """The packets of the round's symbols. The CPU precodes once, with the reports that it has for the first."""
        if not self.data.settings.is_central:
            return self._for_local_precoders()
        data, has_report = self.data, self.has_report(way_up)
        aps, links = data.known.aps[has_report], LinkTable.empty()
        spent: Floats = np.zeros(0)
        samples: Complexes = np.empty(0, dtype=np.complex128)
        if estimator and len(aps):
            sampling = self._sampling(estimator.is_coarse)
            precoders = CentralPrecoders(estimator, has_report, sampling, self._central_powers)
            links, spent = precoders.links, precoders.spent
            samples = precoders.precoded(qam.constellation(data.format.modulation).take(self._labels))
            if data.settings.split == "8":
                samples = to_samples(samples, data.known.waveform).astype(np.complex128)
        payloads = sample_payloads(aps, samples, data.widths[aps], data.format, data.payload_at)
        return Precoded(self._labels, payloads, links, spent, left_out=data.known.aps[~has_report])

    def has_report(self, way_up: Block) -> Bools:
        """Marks the APs with a link whose report is there when the CPU must send the first packet."""
        return way_up.report_ns[self.data.known.aps] <= self._first_packet_ns

    def fixed_sizes(self, has_report: Bools) -> tuple[Ints, Ints]:
        """The APs that get packets, and their bits (APs, symbols), unless a user's quantiser decides those."""
        data = self.data
        if data.settings.is_central:
            aps = data.known.aps[has_report]
            return aps, data.rows(aps, data.settings.symbols).bits(b"", np.arange(len(aps)))
        aps, ues = np.unique(data.expectation.plan.ap, return_counts=True)
        return aps, bit_packet_bits(ues, data.known.waveform.subcarriers, data.format)

    def offered(self, aps: Ints, bits: Ints) -> Offer:
        """What the CPU hands to the fronthaul in a block: each packet a window before its time on air."""
        scenario, settings, (up, down) = self.data.drop.scenario, self.data.settings, self.data.data_symbols
        return Offer(
            aps=aps,
            bits=bits,
            pieces=Pieces.none(),
            # An offer has its first packet at the end of its first symbol.
            start_ns=self._first_packet_ns - round(scenario.radio.symbol_ns),
            training_symbols=0,
            data_symbols=down,
            idle_symbols=self.data.training_symbols + up,
            symbol_ns=scenario.radio.symbol_ns,
            window_ns=round(settings.downlink_window_ms * 1e6),
            early_ns=NEVER_NS if settings.early_ms is None else round(settings.early_ms * 1e6),
            discards=scenario.fronthaul.discard == "expired",
            direction="down",
        )

    def message(self, epoch: int, precoded: Precoded, on_time: Bools, iq: bool, aps: NodeRange) -> DownlinkPhase:
        """What reaches the host of these `aps`: only the packets that are `on_time` (APs, symbols)."""
        payloads, air = precoded.payloads, self.trained.air
        came = on_time & aps.holds(payloads.aps)[:, None]
        (row, symbol), sends = came.nonzero(), came.any(axis=1)
        senders, receivers, scales = payloads.aps[sends], precoded.receivers, precoded.scales
        return DownlinkPhase(
            epoch=epoch,
            round=air.round_index,
            age_ms=self.data.settings.age_ms,
            arrived=ArrivedPackets(ap=payloads.aps[row], symbol=symbol),
            packets=payloads.marked(came),
            transmitters=Transmitters(
                ap=senders, gain=payloads.gain[sends], phase_rad=ap_phase_errors_rad(air, senders)
            ),
            receivers=receivers[aps.holds(receivers.ap)],
            scales=scales[aps.holds(scales.ap)],
            combs=precoded.combs,
            iq=iq,
        )

    def received(self, ues: Ints, sums: Complexes) -> Complexes:
        """y at these `ues`, from the `sums` (K, samples) of all AP hosts, whose channels have the uplink's gain."""
        arriving = sums[ues] * np.sqrt(self._power_ratio[ues, None])
        return at_the_ues(self.trained.air, ues, arriving, self.data.settings.age_ms / 1e3)

    def _for_local_precoders(self) -> Precoded:
        """The CPU sends the bits that its plan gives each AP. It does not know what the AP holds."""
        data, powers = self.data, self.trained.precoder_powers
        plan, held = LinkTable.of(data.expectation.plan), LinkTable.of(data.known.links)
        scales, sampling = PrecoderScales.empty(), self._sampling(is_coarse=False)
        spent: Floats = np.zeros(0)
        if len(held):
            own_rule = replace(powers, allocated=LinkPowers.empty()).at_aps(held, self._rx_power_mw(held))
            scales = precoder_scales(data.known, sampling, own_rule)
            spent = powers.at_aps(held, self._rx_power_mw(held)) * (scales.norm > 0)
        has_bits, payloads = plan.has(held), bit_payloads(plan, self._labels, data.format)
        links, spent = held[has_bits], spent[has_bits]
        return Precoded(self._labels, payloads, links, spent, receivers=plan, scales=scales, combs=sampling.combs)

    def _central_powers(self, links: LinkTable, ap_share: Floats) -> Floats:
        return self.trained.precoder_powers.at_cpu(links, self._rx_power_mw(links), ap_share)

    def _rx_power_mw(self, links: LinkTable) -> Floats:
        return np.asarray(10 ** (self.data.drop.rx_power_dbm[links.ue, links.ap] / 10))

    @cached_property
    def _labels(self) -> Bytes:
        """The bits for every UE. Shape (K, symbols, N)."""
        air, form, ues = self.trained.air, self.data.format, np.arange(self.data.known.ues)
        count = form.symbols * air.radio.subcarriers
        labels = qam.user_labels(air.seed, air.round_index, ues, count, form.modulation, "downlink")
        return labels.reshape(len(ues), form.symbols, -1)

    def _sampling(self, is_coarse: bool) -> Sampling:
        air, drop = self.trained.air, self.data.drop
        source, is_flat = ReceivedTaps(self.trained, self.data, is_coarse), drop.model.longest_channel == 1
        start = float(streams.uniform(air.seed, "band", air.round_index)[0])
        return Sampling.of(source, drop.scenario.precoder_draws, air.radio.subcarriers, is_flat, start)

    @cached_property
    def _power_ratio(self) -> Floats:
        """An AP's power over each UE's, by which the downlink is stronger than the uplink. Shape (K,)."""
        drop = self.data.drop
        ue_power_dbm = full_power_dbm(drop.rx_power_dbm, drop.scenario.radio)
        return np.asarray(10 ** ((drop.scenario.ap_power_dbm - ue_power_dbm) / 10))

    @property
    def _first_packet_ns(self) -> int:
        scenario, settings = self.data.drop.scenario, self.data.settings
        start_ns = self.trained.air.round_index * scenario.timing.round_ns + scenario.timing.deadline_ns
        training_ns = round(self.data.training_symbols * scenario.radio.symbol_ns)
        return start_ns + training_ns + round(settings.age_ms * 1e6) - round(settings.downlink_window_ms * 1e6)
