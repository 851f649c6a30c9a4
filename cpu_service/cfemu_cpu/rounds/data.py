"""The data of one round at the CPU. Here its logic meets the world: the air's inputs, and the fronthaul's clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.data import Carried
from cfemu_cpu.node.detection.base import Detection, Knowledge
from cfemu_cpu.node.detection.central import detect_centrally
from cfemu_cpu.node.detection.estimates import estimate, separated_taps
from cfemu_cpu.node.detection.local import believed_moments, detect_locally
from cfemu_cpu.node.expectation import Expectation
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints, distinct, split_key
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import InputError
from cfemu_shared.phy.ofdm import to_subcarriers
from cfemu_shared.phy.payload import Decoded, Payload, payload_of
from cfemu_shared.protocol.data import DataFormat, DataPhase, Observations, Timeline, Uplink, Windows
from cfemu_shared.protocol.messages import Attempts, Fate
from cfemu_shared.protocol.session import NodeRange
from cfemu_shared.scenario import Data, Scenario
from cfemu_shared.world.air import Air
from cfemu_shared.world.data_limits import require_few_cycles, require_room_for_data
from cfemu_shared.world.doppler import channels_change, doppler_hz
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.transport.queue import SettingsByAp
from cfemu_shared.world.transport.stream import NEVER_NS, OfferedTraffic, PacketFate, Packets
from cfemu_shared.world.truth import all_channels, bearings

_TAP = np.dtype("<c8")


@dataclass(frozen=True)
class DataRound:
    """The uplink data of a round, which begin `training_symbols` after the deadline."""

    settings: Data
    drop: Drop
    expectation: Expectation
    training_symbols: int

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
        require_few_cycles(timeline, slot, self.settings.symbols, scenario.radio)
        air = Air.of(drop, self._round)
        require_room_for_data(
            air, self._format, self.expectation.listening, self.expectation.windows, scenario.network.ues
        )
        if self._statistics.channels.gain.max(initial=0) > 10 ** (limits.RATED_SNR_DB / 10):
            raise InputError(
                f"data: a link is more than {limits.RATED_SNR_DB} dB over the noise, which samples of 32 bits do "
                "not resolve: check the powers and radio.noise_dbm"
            )
        return timeline

    @cached_property
    def pilot_bits(self) -> Ints:
        """What the received pilots add to each AP's report: a packet for each symbol. Shape (L,)."""
        ap, _ = split_key(self._observations)
        symbols = np.bincount(ap, minlength=self._scenario.network.aps) * self._scenario.radio.symbols
        return self.settings.sends_pilots * symbols * self._payload.packet_bits(np.ones_like(symbols))

    def report_ready_ns(self, bits: Ints) -> Ints:
        """The time from the deadline to the start of each AP's report, with `bits` of taps or pilots. Shape (L,).

        A real AP sends these in pieces, as they come: pilots after each symbol, and taps after each slot. The one
        message that stands for them starts so that it ends when the last piece would.
        """
        scenario, (listener, slot) = self._scenario, split_key(self._observations)
        symbols = scenario.radio.symbols
        ends = np.arange(1, symbols + 1) if self.settings.sends_pilots else np.array([symbols])
        ap, end_ns = listener.repeat(len(ends)), self._after_symbols_ns((slot[:, None] * symbols + ends).ravel())
        earlier_pieces = np.arange(len(ap)) - ap.searchsorted(ap)
        transport = SettingsByAp(scenario.fronthaul)
        ns_per_bit = np.array([transport[each].ns_per_bit for each in ap.tolist()])
        piece_ns = bits[ap] / np.bincount(ap)[ap] * ns_per_bit
        ready_ns = np.zeros_like(bits)
        np.maximum.at(ready_ns, ap, end_ns - (earlier_pieces * piece_ns).astype(np.int64))
        return ready_ns

    def message(self, epoch: int) -> DataPhase:
        """What the APs are told before they listen to the data."""
        return DataPhase(
            epoch=epoch,
            round=self._round,
            format=self._format,
            channels=self._statistics.channels,
            bearings=self._statistics.bearings,
            windows=Windows.empty() if self.settings.sends_pilots else self._known.windows,
            senders=self._known.senders,
        )

    def is_valid(self, uplink: Uplink, aps: NodeRange) -> bool:
        """Whether the answer of the host of these APs has the right size, and only finite numbers."""
        payload, radio = self._payload, self._scenario.radio
        rows = int(self._rows[aps.holds(self._known.aps)].sum())
        if len(uplink.data) != rows * self.settings.symbols * payload.row_bytes:
            return False
        if not payload.are_finite(payload.in_rows(uplink.data, self.settings.symbols)):
            return False
        if self.settings.sends_pilots:
            listener, _ = split_key(self._observations)
            size = np.count_nonzero(aps.holds(listener)) * radio.symbols * payload.row_bytes
            return len(uplink.training) == size and payload.are_finite(payload.in_rows(uplink.training, radio.symbols))
        taps = self.expectation.tap_counts[aps.first : aps.first + aps.count].sum() if self.settings.is_central else 0
        is_whole = len(uplink.training) == taps * radio.antennas * _TAP.itemsize
        return is_whole and bool(np.isfinite(np.frombuffer(uplink.training, _TAP)).all())

    def receive(self, uplink: Uplink, packets: Packets, reported: Attempts) -> Carried:
        """Detects from the `packets` that came in time. Central processing also needs the report of their AP."""
        offer = self.offered
        present, report_ns = packets.fate == PacketFate.ON_TIME, self._report_arrivals_ns(reported)
        if self.settings.is_central:
            present &= report_ns[:, None] <= offer.due_ns + offer.window_ns
        return Carried(
            offer=offer,
            packets=packets,
            used=present,
            detection=self._detect(uplink, present),
            channels_change=channels_change(doppler_hz(self.drop), self._scenario.radio),
            training_symbols=self.training_symbols,
            uplink=uplink,
            payload=self._payload,
            observations=self._observations,
            report_ns=report_ns,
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
    def _format(self) -> DataFormat:
        settings = self.settings
        return DataFormat(
            **settings.model_dump(
                include={"symbols", "modulation", "split", "estimator", "quantiser", "bits", "bfp_rounding"}
            ),
            processing=settings.combiner,
            options=self._scenario.options,
            bits_per_tap=self._scenario.fronthaul.quantiser_bits_per_tap if settings.split == "taps" else 0,
        )

    @cached_property
    def _payload(self) -> Payload:
        return payload_of(self._format, self.expectation.waveform, self._scenario.radio.antennas)

    @cached_property
    def _statistics(self) -> ChannelStatistics:
        drop = self.drop
        channels = all_channels(drop, distinct(self.expectation.listening.ap))
        return ChannelStatistics(drop.model, channels, bearings(drop, channels))

    @cached_property
    def _known(self) -> Knowledge:
        expectation, ues, blocks = self.expectation, self._scenario.network.ues, Blocks.of(self._scenario)
        return Knowledge(
            expectation.listening,
            expectation.windows,
            expectation.senders,
            ues,
            self._statistics,
            expectation.waveform,
            blocks.estimation("data.estimator", self.settings.estimator),
            blocks.combining("data.processing", self.settings.combiner),
        )

    @cached_property
    def _rows(self) -> Ints:
        """The streams in a packet of each AP that holds a link."""
        return np.ones_like(self._known.aps) if self.settings.is_central else np.asarray(self._known.serves.sum(axis=0))

    def _after_symbols_ns(self, symbols: Ints) -> Ints:
        return np.asarray(np.rint(symbols * self._scenario.radio.symbol_ns), dtype=np.int64)

    @cached_property
    def offered(self) -> OfferedTraffic:
        """The packets that the APs hand to the fronthaul: one for each data symbol."""
        timing, symbols_done = self._scenario.timing, self.training_symbols + 1 + np.arange(self.settings.symbols)
        return OfferedTraffic(
            aps=self._known.aps,
            bits=self._payload.packet_bits(self._rows),
            due_ns=self._round * timing.round_ns + timing.deadline_ns + self._after_symbols_ns(symbols_done),
            symbol_ns=self._scenario.radio.symbol_ns,
            window_ns=round(self.settings.window_ms * 1e6),
        )

    def _report_arrivals_ns(self, attempts: Attempts) -> Ints:
        """When each AP's report arrives, also past the end of the round, as the window may reach there."""
        delivered = attempts[(attempts.fate == Fate.DELIVERED.value) & (attempts.seq == self._round)]
        arrival_ns = np.full(self._scenario.network.aps, NEVER_NS)
        arrival_ns[delivered.ap] = delivered.time_ns
        return np.asarray(arrival_ns[self._known.aps])

    def _detect(self, uplink: Uplink, present: Bools) -> Detection:
        settings, known, scenario = self.settings, self._known, self._scenario
        if not present.any():
            return Detection.nothing(known.ues, settings.symbols, scenario.radio.subcarriers)
        data = self._subcarriers(uplink.data, settings.symbols)
        if not settings.is_central:
            moments = believed_moments(known, scenario.seed, self._round)
            return detect_locally(settings.weighting, known, moments, data, present)
        if settings.sends_pilots:
            pilots = self._subcarriers(uplink.training, scenario.radio.symbols)
            estimates = estimate(
                separated_taps(pilots.samples, known), known, distortion=pilots.noise.mean(axis=1)[:, None]
            )
        else:
            taps = np.frombuffer(uplink.training, _TAP).reshape(-1, scenario.radio.antennas)
            estimates = estimate(taps, known, self._format.bits_per_tap)
        return detect_centrally(known, estimates, data, present)

    def _subcarriers(self, packets: bytes, symbols: int) -> Decoded:
        samples, noise = self._payload.decode(self._payload.in_rows(packets, symbols))
        return Decoded(to_subcarriers(samples, self._known.waveform) if self.settings.split == "8" else samples, noise)

    def _require_time_in_the_round(self) -> None:
        timing, symbols = self._scenario.timing, self.training_symbols + self.settings.symbols
        if (end_ms := timing.deadline_ms + symbols * self._scenario.radio.symbol_ns / 1e6) > timing.round_ms:
            raise InputError(
                f"timing.round_ms: must be at least {end_ms:.4g}, not {timing.round_ms:g}: "
                f"{symbols:,} symbols of training and data follow the deadline"
            )
