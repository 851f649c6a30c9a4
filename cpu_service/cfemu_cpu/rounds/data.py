"""The data of one round at the CPU. Here its logic meets the world: the air's inputs, and the fronthaul's clock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfemu_cpu.fronthaul.block import Block
from cfemu_cpu.fronthaul.offer import Offer, Pieces
from cfemu_cpu.instruments.data import Carried
from cfemu_cpu.node.detection.base import Detection, Knowledge
from cfemu_cpu.node.detection.central import detect_centrally
from cfemu_cpu.node.detection.estimates import CpuEstimator, separated_taps
from cfemu_cpu.node.detection.local import believed_moments, detect_locally
from cfemu_cpu.node.expectation import Expectation
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints, distinct, last_of_each, run_starts, split_key
from cfemu_shared.chain.moments import squared
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import InputError
from cfemu_shared.phy.ofdm import to_subcarriers
from cfemu_shared.phy.payload import Decoded, Payload
from cfemu_shared.phy.rows import Rows, payload_of
from cfemu_shared.protocol.data import DataFormat, DataPhase, Observations, Timeline, Uplink, Widths, Windows
from cfemu_shared.protocol.power import PowerBeliefs
from cfemu_shared.protocol.session import NodeRange
from cfemu_shared.scenario import Data, Scenario
from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.world.air import Air
from cfemu_shared.world.data_limits import require_few_cycles, require_room_for_data
from cfemu_shared.world.doppler import channels_change, doppler_hz
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.truth import all_channels, bearings

_SAMPLE = np.dtype("<c8")
# A quantiser is coarse if its distortion passes this share of the power: with up to 4 bits, if it is uniform.
_COARSE_DISTORTION = 0.007


@dataclass(frozen=True)
class DataRound:
    """What goes up in a round: pilots, and any data, `training_symbols` after the deadline. `powers` are the nodes'."""

    settings: Data
    drop: Drop
    expectation: Expectation
    training_symbols: int
    powers: PowerBeliefs | None

    def timeline(self) -> Timeline:
        """What the training's message tells of the data. Raises `InputError` if they cannot be emulated."""
        scenario, drop = self._scenario, self.drop
        ap, slot = split_key(self._observations)
        timeline = Timeline(
            training_symbols=self.training_symbols,
            doppler_hz=doppler_hz(drop),
            observations=Observations(ap=ap, slot=slot),
        )
        self._require_time_in_the_round()
        age_ms = self.settings.age_ms * self.settings.has_downlink
        require_few_cycles(timeline, slot, self.settings.symbols, scenario.radio, age_ms)
        air = Air.of(drop, self._round)
        require_room_for_data(
            air, self.format, self.expectation.listening, self.expectation.windows, scenario.network.ues
        )
        if self.statistics.channels.gain.max(initial=0) > 10 ** (limits.RATED_SNR_DB / 10):
            raise InputError(
                f"data: a link is more than {limits.RATED_SNR_DB} dB over the noise, which samples of 32 bits do "
                "not resolve: check the powers and radio.noise_dbm"
            )
        return timeline

    def pilot_bits(self, uplink: Uplink) -> Ints:
        """What the received pilots add to each AP's report: a packet for each symbol. Shape (L,)."""
        listeners, bits = self._pilot_aps, np.zeros(self._scenario.network.aps, dtype=np.int64)
        packets = self.rows(listeners, self._scenario.radio.symbols).bits(uplink.training, np.arange(len(listeners)))
        np.add.at(bits, listeners, packets.sum(axis=1))
        return bits

    def pieces(self, report_bits: Ints) -> Pieces:
        """Each AP's `report_bits` (L,) in equal pieces: pilots after each symbol, or taps after each slot."""
        symbols, (listener, slot) = self._scenario.radio.symbols, split_key(self._observations)
        ends = np.arange(1, symbols + 1) if self.settings.sends_pilots else np.array([symbols])
        ap, symbols_done = listener.repeat(len(ends)), (slot[:, None] * symbols + ends).ravel()
        bits, rest = np.divmod(report_bits[ap], np.bincount(ap)[ap])
        due_ns = np.rint(symbols_done * self._scenario.radio.symbol_ns).astype(np.int64)
        return Pieces(ap, due_ns, bits + rest * last_of_each(ap))

    def message(self, epoch: int, iq: bool) -> DataPhase:
        """What the APs are told before they listen to the data. `iq` asks for their samples too."""
        aps = self.known.aps
        return DataPhase(
            epoch=epoch,
            round=self._round,
            format=self.format,
            channels=self.statistics.channels,
            **DataPhase.fields_for(self.statistics.bearings),
            windows=Windows.empty() if self.settings.sends_pilots else self.known.windows,
            senders=self.known.senders,
            widths=Widths(ap=aps, bits=self.widths[aps]) if self.settings.widths_differ else None,
            iq=iq and self.settings.has_uplink,
            powers=self.powers.planned if self.powers and not self.settings.is_central else None,
        )

    def accepted(self, uplink: Uplink, aps: NodeRange, iq: bool) -> Uplink | None:
        """The answer of the host of these APs, or None if it has a wrong size or a number that is not finite.

        NaN stands in for the samples of a host that was asked for `iq`, and gives none.
        """
        radio, symbols, listeners = self._scenario.radio, self.settings.symbols, self._pilot_aps
        if self.settings.split == "taps":
            taps = self.expectation.tap_counts[aps.first : aps.first + aps.count].sum()
            is_whole = len(uplink.training) == taps * radio.antennas * _SAMPLE.itemsize
            is_trained = is_whole and bool(np.isfinite(np.frombuffer(uplink.training, _SAMPLE)).all())
        else:
            is_trained = self.rows(listeners[aps.holds(listeners)], radio.symbols).fit(uplink.training)
        if not (is_trained and self.rows(self._data_aps[aps.holds(self._data_aps)], symbols).fit(uplink.data)):
            return None
        antennas = iq * int(aps.holds(self.known.aps).sum()) * radio.antennas
        samples = antennas * symbols * self.known.waveform.symbol_samples
        captured = uplink.iq or np.full(samples, np.nan, _SAMPLE).tobytes()
        return replace(uplink, iq=captured) if len(captured) == samples * _SAMPLE.itemsize else None

    def packet_bits(self, uplink: Uplink) -> Ints:
        """The size of each AP's packet for each symbol. Shape (APs that listen, symbols)."""
        return self.rows(self._data_aps, self.settings.symbols).bits(uplink.data, run_starts(self._data_aps))

    def offered(self, packet_bits: Ints, report_bits: Ints) -> Offer:
        """What the APs hand to the fronthaul in a block."""
        scenario, (up, down) = self._scenario, self.data_symbols
        return Offer(
            aps=distinct(self._data_aps),
            bits=packet_bits,
            pieces=self.pieces(report_bits),
            start_ns=self._round * scenario.timing.round_ns + scenario.timing.deadline_ns,
            training_symbols=self.training_symbols,
            data_symbols=up or down,
            idle_symbols=down if up else 0,
            symbol_ns=scenario.radio.symbol_ns,
            window_ns=round(self.settings.window_ms * 1e6),
            discards=scenario.fronthaul.discard == "expired",
        )

    @property
    def data_symbols(self) -> tuple[int, int]:
        """A block's data symbols in the uplink and in the downlink. If training fills it, the round's are added."""
        settings, total = self.settings, round(self._scenario.block_symbols) - self.training_symbols
        if total <= 0:
            return settings.symbols * settings.has_uplink, settings.symbols * settings.has_downlink
        down = max(round(settings.share_of("downlink") * total), settings.has_downlink)
        return max(total - down, settings.has_uplink), down

    def estimator(self, uplink: Uplink) -> CpuEstimator | None:
        """The CPU's estimator for the pilots or taps of all reports. None if the APs estimate, or none has a link."""
        known, radio = self.known, self._scenario.radio
        if not (self.settings.is_central and len(known.links)):
            return None
        if self.settings.sends_pilots:
            pilots = self._subcarriers(uplink.training, self._pilot_aps, radio.symbols)
            distortion, power = pilots.noise.mean(axis=1), squared(pilots.samples).mean(axis=(1, 2, 3))
            is_coarse = bool(np.any(distortion.mean(axis=1) > _COARSE_DISTORTION * power))
            return CpuEstimator(known, separated_taps(pilots.samples, known), 0, distortion, is_coarse)
        taps = np.frombuffer(uplink.training, _SAMPLE).reshape(-1, radio.antennas)
        return CpuEstimator(known, taps, self.format.bits_per_tap)

    def receive(self, uplink: Uplink, block: Block, estimator: CpuEstimator | None) -> Carried:
        """Detects from the packets that came in time. Central processing also needs the report of their AP."""
        present = block.is_on_time[:, block.computed]
        if self.settings.is_central:
            present &= block.has_report
        return Carried(
            block=block,
            used=present,
            detection=self._detect(uplink, present, estimator),
            channels_change=channels_change(doppler_hz(self.drop), self._scenario.radio),
        )

    @property
    def _scenario(self) -> Scenario:
        return self.drop.scenario

    @property
    def _round(self) -> int:
        return self.expectation.problem.round

    @cached_property
    def _observations(self) -> Ints:
        return self.expectation.windows.observations

    @cached_property
    def format(self) -> DataFormat:
        """The APs are told of no block that only the CPU runs, since their hosts need not have it."""
        settings = self.settings
        is_known_to_aps = settings.combiner in BUILT_IN["combiner"] or not settings.is_central
        return DataFormat(
            **settings.model_dump(include={"symbols", "modulation", "split", "quantiser", "bfp_rounding", "direction"}),
            processing=settings.combiner if is_known_to_aps else "p-mmse",
            estimator="mmse" if settings.is_central else settings.estimator,
            options=self._scenario.options if settings.own_blocks_at_aps else {},
            bits=settings.widths[-1],
            bits_per_tap=self._scenario.fronthaul.quantiser_bits_per_tap if settings.split == "taps" else 0,
        )

    @cached_property
    def widths(self) -> Ints:
        """The width of each AP. Shape (L,)."""
        return np.broadcast_to(self.settings.bits, self._scenario.network.aps)

    def payload_at(self, bits: int) -> Payload:
        """The format of the packets of an AP with this width."""
        scenario = self._scenario
        return payload_of(self.format, self.expectation.waveform, scenario.radio.antennas, Blocks.of(scenario), bits)

    def rows(self, aps: Ints, symbols: int) -> Rows:
        """A part of a frame with a row of each of these `aps`."""
        return Rows.of(self.widths[aps], symbols, self.payload_at)

    @cached_property
    def statistics(self) -> ChannelStatistics:
        drop = self.drop
        channels = all_channels(drop, distinct(self.expectation.listening.ap))
        return ChannelStatistics(drop.model, channels, bearings(drop, channels))

    @cached_property
    def known(self) -> Knowledge:
        expectation, ues, blocks = self.expectation, self._scenario.network.ues, Blocks.of(self._scenario)
        return Knowledge(
            expectation.listening,
            expectation.windows,
            expectation.senders,
            ues,
            self.statistics,
            expectation.waveform,
            blocks.estimation("data.estimator", self.settings.estimator),
            blocks.combining("data.processing", self.settings.combiner),
            self.powers,
        )

    @property
    def _data_aps(self) -> Ints:
        """The AP of each row of data, if the UEs send any. With the local split, each link has one."""
        aps = self.known.aps if self.settings.is_central else self.known.links.ap
        return aps if self.settings.has_uplink else aps[:0]

    @property
    def _pilot_aps(self) -> Ints:
        """The AP of each row of pilots, if the split sends any."""
        listeners, _ = split_key(self._observations)
        return listeners if self.settings.sends_pilots else listeners[:0]

    def _detect(self, uplink: Uplink, present: Bools, estimator: CpuEstimator | None) -> Detection:
        settings, known, scenario = self.settings, self.known, self._scenario
        if not present.any():
            return Detection.nothing(known.ues, settings.symbols, scenario.radio.subcarriers)
        data = self._subcarriers(uplink.data, self._data_aps, settings.symbols)
        if estimator:
            return detect_centrally(estimator, data, present, keeps=settings.has_downlink)
        moments = believed_moments(known, scenario.seed, self._round)
        return detect_locally(settings.weighting, known, moments, data, present)

    def _subcarriers(self, part: bytes, aps: Ints, symbols: int) -> Decoded:
        samples, noise = self.rows(aps, symbols).decode(part)
        return Decoded(to_subcarriers(samples, self.known.waveform) if self.settings.split == "8" else samples, noise)

    def _require_time_in_the_round(self) -> None:
        timing, symbols = self._scenario.timing, self.training_symbols + self.settings.symbols
        if (end_ms := timing.deadline_ms + symbols * self._scenario.radio.symbol_ns / 1e6) > timing.round_ms:
            raise InputError(
                f"timing.round_ms: must be at least {end_ms:.4g}, not {timing.round_ms:g}: "
                f"{symbols:,} symbols of training and data follow the deadline"
            )
