"""The data of one round at the CPU. Here its logic meets the world: the air's inputs, and the fronthaul's clock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cfemu_cpu.instruments.data import Carried
from cfemu_cpu.node.detection.base import Detection, Knowledge
from cfemu_cpu.node.detection.central import detect_centrally
from cfemu_cpu.node.detection.estimates import estimate, separated_taps
from cfemu_cpu.node.detection.local import believed_moments, detect_locally
from cfemu_cpu.node.expectation import Expectation
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Ints, distinct, run_starts, split_key
from cfemu_shared.chain.own import Blocks
from cfemu_shared.errors import InputError
from cfemu_shared.phy.ofdm import to_subcarriers
from cfemu_shared.phy.payload import Decoded
from cfemu_shared.phy.rows import Rows, payload_of
from cfemu_shared.protocol.data import DataFormat, DataPhase, Observations, Timeline, Uplink, Widths, Windows
from cfemu_shared.protocol.messages import Attempts, Fate
from cfemu_shared.protocol.session import NodeRange
from cfemu_shared.scenario import Data, Scenario
from cfemu_shared.scenario.blocks import BUILT_IN
from cfemu_shared.world.air import Air
from cfemu_shared.world.data_limits import require_few_cycles, require_room_for_data
from cfemu_shared.world.doppler import channels_change, doppler_hz
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.statistics import ChannelStatistics
from cfemu_shared.world.transport.queue import SettingsByAp
from cfemu_shared.world.transport.stream import NEVER_NS, OfferedTraffic, PacketFate, Packets
from cfemu_shared.world.truth import all_channels, bearings

_SAMPLE = np.dtype("<c8")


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

    def pilot_bits(self, uplink: Uplink) -> Ints:
        """What the received pilots add to each AP's report: a packet for each symbol. Shape (L,)."""
        listeners, bits = self._pilot_aps, np.zeros(self._scenario.network.aps, dtype=np.int64)
        packets = self._rows(listeners, self._scenario.radio.symbols).bits(uplink.training, np.arange(len(listeners)))
        np.add.at(bits, listeners, packets.sum(axis=1))
        return bits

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

    def message(self, epoch: int, iq: bool) -> DataPhase:
        """What the APs are told before they listen to the data. `iq` asks for their samples too."""
        aps = self._known.aps
        return DataPhase(
            epoch=epoch,
            round=self._round,
            format=self._format,
            channels=self._statistics.channels,
            bearings=self._statistics.bearings,
            windows=Windows.empty() if self.settings.sends_pilots else self._known.windows,
            senders=self._known.senders,
            widths=Widths(ap=aps, bits=self._bits[aps]) if self.settings.widths_differ else None,
            iq=iq,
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
            is_trained = self._rows(listeners[aps.holds(listeners)], radio.symbols).fit(uplink.training)
        if not (is_trained and self._rows(self._data_aps[aps.holds(self._data_aps)], symbols).fit(uplink.data)):
            return None
        antennas = iq * int(aps.holds(self._known.aps).sum()) * radio.antennas
        samples = antennas * symbols * self._known.waveform.symbol_samples
        captured = uplink.iq or np.full(samples, np.nan, _SAMPLE).tobytes()
        return replace(uplink, iq=captured) if len(captured) == samples * _SAMPLE.itemsize else None

    def offered(self, uplink: Uplink) -> OfferedTraffic:
        """The packets that the APs hand to the fronthaul: one for each data symbol."""
        timing, symbols_done = self._scenario.timing, self.training_symbols + 1 + np.arange(self.settings.symbols)
        return OfferedTraffic(
            aps=self._known.aps,
            bits=self._rows(self._data_aps, self.settings.symbols).bits(uplink.data, run_starts(self._data_aps)),
            due_ns=self._round * timing.round_ns + timing.deadline_ns + self._after_symbols_ns(symbols_done),
            symbol_ns=self._scenario.radio.symbol_ns,
            window_ns=round(self.settings.window_ms * 1e6),
        )

    def receive(self, uplink: Uplink, offer: OfferedTraffic, packets: Packets, reported: Attempts) -> Carried:
        """Detects from the `packets` that came in time. Central processing also needs the report of their AP."""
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
        """The APs are told of no block that only the CPU runs, since their hosts need not have it."""
        settings = self.settings
        is_known_to_aps = settings.combiner in BUILT_IN["combiner"] or not settings.is_central
        return DataFormat(
            **settings.model_dump(include={"symbols", "modulation", "split", "quantiser", "bfp_rounding"}),
            processing=settings.combiner if is_known_to_aps else "p-mmse",
            estimator="mmse" if settings.is_central else settings.estimator,
            options=self._scenario.options if settings.own_blocks_at_aps else {},
            bits=settings.widths[-1],
            bits_per_tap=self._scenario.fronthaul.quantiser_bits_per_tap if settings.split == "taps" else 0,
        )

    @cached_property
    def _bits(self) -> Ints:
        """The width of each AP. Shape (L,)."""
        return np.broadcast_to(self.settings.bits, self._scenario.network.aps)

    def _rows(self, aps: Ints, symbols: int) -> Rows:
        """A part of an uplink frame with a row of each of these `aps`."""
        waveform, antennas, blocks = self.expectation.waveform, self._scenario.radio.antennas, Blocks.of(self._scenario)
        widths = self._bits[aps].tolist()
        payloads = {bits: payload_of(self._format, waveform, antennas, blocks, bits) for bits in set(widths)}
        return Rows([payloads[bits] for bits in widths], symbols)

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

    @property
    def _data_aps(self) -> Ints:
        """The AP of each row of data. With the local split, each link has one."""
        return self._known.aps if self.settings.is_central else self._known.links.ap

    @property
    def _pilot_aps(self) -> Ints:
        """The AP of each row of pilots, if the split sends any."""
        listeners, _ = split_key(self._observations)
        return listeners if self.settings.sends_pilots else listeners[:0]

    def _after_symbols_ns(self, symbols: Ints) -> Ints:
        return np.asarray(np.rint(symbols * self._scenario.radio.symbol_ns), dtype=np.int64)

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
        data = self._subcarriers(uplink.data, self._data_aps, settings.symbols)
        if not settings.is_central:
            moments = believed_moments(known, scenario.seed, self._round)
            return detect_locally(settings.weighting, known, moments, data, present)
        if settings.sends_pilots:
            pilots = self._subcarriers(uplink.training, self._pilot_aps, scenario.radio.symbols)
            estimates = estimate(separated_taps(pilots.samples, known), known, distortion=pilots.noise.mean(axis=1))
        else:
            taps = np.frombuffer(uplink.training, _SAMPLE).reshape(-1, scenario.radio.antennas)
            estimates = estimate(taps, known, self._format.bits_per_tap)
        return detect_centrally(known, estimates, data, present)

    def _subcarriers(self, part: bytes, aps: Ints, symbols: int) -> Decoded:
        samples, noise = self._rows(aps, symbols).decode(part)
        return Decoded(to_subcarriers(samples, self._known.waveform) if self.settings.split == "8" else samples, noise)

    def _require_time_in_the_round(self) -> None:
        timing, symbols = self._scenario.timing, self.training_symbols + self.settings.symbols
        if (end_ms := timing.deadline_ms + symbols * self._scenario.radio.symbol_ns / 1e6) > timing.round_ms:
            raise InputError(
                f"timing.round_ms: must be at least {end_ms:.4g}, not {timing.round_ms:g}: "
                f"{symbols:,} symbols of training and data follow the deadline"
            )
