"""The air: fading channels, the UEs' timing and carrier errors, the sum at each AP, and noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cfemu_shared import limits, streams
from cfemu_shared.arrays import Complexes, Floats, Ints, batch_starts, distinct, find, join, pair_key, split_key
from cfemu_shared.errors import InputError
from cfemu_shared.fourier import fast_length, padded_fft
from cfemu_shared.pieces import in_pieces, pieces
from cfemu_shared.protocol.data import Timeline
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Bearings, Channels, DirectPaths, Grants, PathTable
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels import ChannelModel, Draw, channel_model
from cfemu_shared.world.channels.pulse import PULSE_REACH, power_response, pulse
from cfemu_shared.world.convolution import Convolutions
from cfemu_shared.world.doppler import channels_change, fading_weights
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import noise_variance

# APs are served in batches of about this many samples, so that memory stays bounded.
_BATCH_SAMPLES = 2**17


@dataclass(frozen=True)
class Reception:
    """What reached some APs. A node gets the `samples`; the channels are for the instruments.

    If an AP has too many taps to hold, those that are N apart are summed, which leaves H(ν) as it is.
    """

    aps: Ints
    observations: Ints
    samples: Complexes  # (observations, antennas, samples)
    channels: Channels
    impulse_responses: Complexes  # (channels, antennas, taps), from the delay −lead

    def only(self, observations: Ints) -> "Reception":
        if len(observations) == len(self.observations):
            return self
        samples = self.samples[self.observations.searchsorted(observations)]
        return replace(self, observations=observations, samples=samples)


@dataclass(frozen=True)
class Air:
    """The air of one round. Fading and noise follow `round_index`; the UEs' errors follow `drop`.

    Sorted `bearings` of the links make their fading correlated over the antennas, or as `DirectPaths` Rician. With a
    `timeline` the channels change from slot to slot, and time counts from the first symbol of data. Sorted `paths`
    stand in for the profile.
    """

    radio: Radio
    seed: int
    round_index: int
    drop: int
    longest_channel: int
    bearings: Bearings | None = None
    timeline: Timeline | None = None
    paths: PathTable | None = None

    @classmethod
    def of(cls, drop: Drop, round_index: int, bearings: Bearings | None = None) -> Self:
        """The air of a drop in a round, as the AP hosts have it. It draws true channels only with their `bearings`."""
        radio, seed, model = drop.scenario.radio, drop.scenario.seed, drop.model
        return cls(radio, seed, round_index, drop.index, model.longest_channel, bearings, paths=model.given_paths)

    @cached_property
    def model(self) -> ChannelModel:
        return channel_model(self.radio, self.longest_channel, self.paths, isinstance(self.bearings, DirectPaths))

    @cached_property
    def lead(self) -> int:
        """How many samples before delay 0 the impulse responses start, to make room for early UEs."""
        setting = self.radio.timing_error_samples
        worst = max(map(abs, setting)) if isinstance(setting, list) else abs(setting)
        return math.ceil(worst) + PULSE_REACH if worst else 0

    @property
    def taps(self) -> int:
        """The length of the impulse responses."""
        return self.model.drawn_taps + 2 * self.lead

    def carry(
        self, observations: Ints, pilots: Pilots, channels: Channels, links: Grants | None = None
    ) -> Iterator[Reception]:
        """Brings the pilots to the APs that listen, a batch of APs at a time.

        `observations` are ascending keys (AP, slot). The tables are sorted. Where channels change, a reception
        has those of `links` as they were in their slots.
        """
        self.require_room(channels)
        listener, _ = split_key(observations)
        aps = distinct(listener)
        heard = np.searchsorted(channels.ap, aps, side="right") - np.searchsorted(channels.ap, aps)
        samples = heard * self.radio.antennas * max(self.radio.pilot_samples, self.taps)
        # An AP with too many taps is a batch of its own, so that its sums do not depend on who shares its host.
        too_long = np.flatnonzero(heard * self.radio.antennas * self.taps > limits.TAPS_AT_ONE_AP)
        starts = np.union1d(batch_starts(samples, _BATCH_SAMPLES), too_long)
        for batch in np.split(aps, starts[1:]):
            audible = channels.between_aps(batch[0], batch[-1]).of_aps(batch)
            theirs = observations[slice(*listener.searchsorted([batch[0], batch[-1] + 1]))]
            if len(audible) * self.radio.antennas * self.taps > limits.TAPS_AT_ONE_AP:
                received, impulse_responses = self._receive_in_pieces(theirs, pilots, audible)
            else:
                impulse_responses = self.impulse_responses(audible)
                received = self.receive(theirs, pilots, audible, impulse_responses)
            if self._changes and links is not None:
                own = links.between_aps(batch[0], batch[-1])
                rows = audible.rows_of(own)
                impulse_responses[rows] = self._in_slots(audible[rows], own.slot)
            yield Reception(batch, theirs, received, audible, impulse_responses)

    def require_room(self, channels: Channels) -> None:
        """Refuses more samples at one AP than its receiver can hold, and more taps than the data can use at once."""
        heard, radio = np.bincount(channels.ap, minlength=1), self.radio
        paths = int(heard.max()) * radio.antennas
        if (samples := paths * radio.pilot_samples) > limits.SAMPLES_AT_ONE_AP:
            raise InputError(
                f"AP {heard.argmax()} would hear {samples:,} samples (UEs × antennas × samples of a pilot), "
                f"and the limit is {limits.SAMPLES_AT_ONE_AP:,}: lower radio.antennas, radio.symbols or network.ues"
            )
        if self.timeline is not None and (taps := paths * self.taps) > limits.TAPS_AT_ONE_AP:
            raise InputError(
                f"the channels to AP {heard.argmax()} would have {taps:,} taps, and the limit is "
                f"{limits.TAPS_AT_ONE_AP:,}: lower radio.timing_error_samples, radio.antennas or network.ues"
            )

    def operations(self, channels: int) -> int:
        """About how many multiplications so many channels take at one antenna: two FFTs of 2·n·log₂ n each."""
        length = fast_length(self.radio.pilot_samples + self.taps - 1)
        return round(4 * channels * length * math.log2(length))

    def impulse_responses(self, channels: Channels, term: int = 0, draws: int = 1) -> Complexes:
        """h(g) for g = −lead, …, with mean power `channels.gain`. Shape (links, antennas·`draws`, taps).

        A UE's timing error is part of its channel, since its data would be as late as its pilot.
        """
        antennas, draw = self.radio.antennas, Draw(self.seed, self.round_index, term, draws)
        values = antennas * max(draws * self.taps, 0 if self.bearings is None else antennas)
        return in_pieces(lambda rows: self._impulse_responses(channels[rows], draw), len(channels), values)

    def timing_spectra(self, ue: Ints, subcarriers: Ints) -> Floats:
        """The power response of each UE's timing error. Shape (len(ue), len(subcarriers)).

        An error between samples spreads a tap over several that fade together, which loses power at the band's edge.
        """
        if not self.lead:
            return np.ones((len(ue), len(subcarriers)))
        return power_response(self._delays(ue), subcarriers, self.radio.subcarriers)

    def frequency_responses(self, impulse_responses: Complexes) -> Complexes:
        """H(ν) = Σ_g h(g)·exp(−j2πνg/N). Shape (links, antennas, N)."""
        size = self.radio.subcarriers
        periods = -(-impulse_responses.shape[-1] // size)
        response = padded_fft(impulse_responses, periods * size)[..., ::periods]
        if self.lead:
            response = response * np.exp(2j * np.pi * np.arange(size) * self.lead / size)
        return response

    def from_delay_zero(self, impulse_responses: Complexes, taps: int) -> Complexes:
        """The first `taps` of h on the receiver's cyclic axis of N delays, where an early UE's −1 is N − 1."""
        size, width = self.radio.subcarriers, impulse_responses.shape[-1]
        wrapped = np.zeros((*impulse_responses.shape[:-1], taps), dtype=np.complex128)
        # Each of these columns, if there is one, has a delay that is a multiple of N.
        for zero in range(self.lead % size - size, width, size):
            first, end = max(zero, 0), min(zero + taps, width)
            if first < end:
                wrapped[..., first - zero : end - zero] += impulse_responses[..., first:end]
        return wrapped

    def receive(
        self, observations: Ints, pilots: Pilots, channels: Channels, impulse_responses: Complexes
    ) -> Complexes:
        """y = Σ_k h_k ∗ x_k + w, over all UEs that send in the slot, for each (AP, slot) key.

        Shape (observations, antennas, samples). `pilots` and `channels` are sorted. The convolution
        is linear, so a channel that outlasts the prefix does real harm.
        """
        ap, slot = split_key(observations)
        return self._with_noise(self._sums(ap, slot, pilots, channels, impulse_responses), ap, slot)

    def doppler_hz(self, ue: Ints) -> Floats:
        return np.zeros(len(ue)) if self.timeline is None else self.timeline.doppler_hz[ue]

    def carrier_offset_hz(self, ue: Ints) -> Floats:
        return self._per_ue("carrier", self.radio.carrier_offset_hz, ue)

    def off_carrier(self, samples: Complexes, ue: Ints) -> Complexes:
        """Applies each UE's carrier offset to its row of samples: x(n)·exp(j2πεn/N), with ε = offset/Δf.

        The phase is 0 in the middle of the first symbol.
        """
        radio = self.radio
        if not radio.carrier_offset_hz:
            return samples
        epsilon = self.carrier_offset_hz(ue) / radio.subcarrier_spacing_hz
        n = np.arange(samples.shape[-1]) - radio.cyclic_prefix - (radio.subcarriers - 1) / 2

        def turned(rows: slice) -> Complexes:
            return np.asarray(samples[rows] * np.exp(2j * np.pi * epsilon[rows, None] * n / radio.subcarriers))

        return in_pieces(turned, *samples.shape)

    @cached_property
    def _changes(self) -> bool:
        return self.timeline is not None and channels_change(self.timeline.doppler_hz, self.radio)

    def _sums(
        self, ap: Ints, slot: Ints, pilots: Pilots, channels: Channels, impulse_responses: Complexes
    ) -> Complexes:
        """Σ_k h_k ∗ x_k at each `ap` in its `slot`. Shape (len(ap), antennas, samples)."""
        heard_in, sender = join(pilots.slot, slot)
        link, has_path = find(channels.key, pair_key(ap[heard_in], pilots.ue[sender]))
        heard_in, sender, link = heard_in[has_path], sender[has_path], link[has_path]
        if self._changes:
            impulse_responses, link = self._in_slots(channels[link], slot[heard_in]), np.arange(len(link))

        def on_the_air(rows: Ints) -> Complexes:
            return self.off_carrier(pilots.samples.take(rows, axis=0), pilots.ue[rows])

        terms = Convolutions(heard_in, sender, link, impulse_responses, on_the_air, self.radio.pilot_samples)
        return terms.sums(len(ap))[..., self.lead : self.lead + self.radio.pilot_samples]

    def _receive_in_pieces(self, observations: Ints, pilots: Pilots, channels: Channels) -> tuple[Complexes, Complexes]:
        """One AP's received samples, summed a few UEs at a time, and its impulse responses, wrapped to N taps."""
        radio, (ap, slot) = self.radio, split_key(observations)
        sums = np.zeros((len(ap), radio.antennas, radio.pilot_samples), dtype=np.complex128)
        wrapped = np.empty((len(channels), radio.antennas, radio.subcarriers), dtype=np.complex128)
        for piece in pieces(len(channels), radio.antennas * self.taps):
            few, responses = channels[piece], self.impulse_responses(channels[piece])
            used = np.isin(slot, pilots.slot[np.isin(pilots.ue, few.ue)])
            sums[used] += self._sums(ap[used], slot[used], pilots, few, responses)
            wrapped[piece] = np.roll(self.from_delay_zero(responses, radio.subcarriers), self.lead, axis=-1)
        return self._with_noise(sums, ap, slot), wrapped

    def _with_noise(self, sums: Complexes, ap: Ints, slot: Ints) -> Complexes:
        """Adds the receivers' noise to `sums`, of shape (observations, antennas, samples)."""
        (_, antennas, samples), variance = sums.shape, noise_variance(self.radio)
        by_row = sums.reshape(-1, sums.shape[-1])
        observation, antenna = np.divmod(np.arange(len(by_row))[:, None], antennas)

        def received(rows: slice) -> Complexes:
            signal = by_row[rows]
            if variance:
                where = ap[observation[rows]], slot[observation[rows]], antenna[rows], np.arange(samples)
                signal += math.sqrt(variance) * streams.complex_gaussian(self.seed, "noise", self.round_index, *where)
            return signal

        return in_pieces(received, *by_row.shape).reshape(len(ap), antennas, samples)

    def _impulse_responses(self, channels: Channels, draw: Draw) -> Complexes:
        taps = self.model.impulse_responses(channels, self._bearings_of(channels), draw)
        if not self.lead:
            return taps
        width = taps.shape[-1] + 2 * self.lead
        return np.fft.ifft(np.fft.fft(taps, width) * np.fft.fft(self._delays(channels.ue), width)[:, None, :])

    def _bearings_of(self, channels: Channels) -> Bearings | None:
        if self.bearings is None:
            return None
        of_these_aps = self.bearings.between_aps(channels.ap.min(initial=2**62), channels.ap.max(initial=0))
        return of_these_aps[of_these_aps.rows_of(channels)]

    def _in_slots(self, channels: Channels, slot: Ints) -> Complexes:
        """Each channel in the middle of its `slot`, with the phase that the UE's carrier has as that slot begins."""
        radio, symbol_s = self.radio, self.radio.symbol_ns / 1e9
        start_s = (slot * radio.symbols - (self.timeline.training_symbols if self.timeline else 0)) * symbol_s
        middle_s = start_s + (radio.symbols - 1) / 2 * symbol_s
        turn = np.exp(2j * np.pi * self.carrier_offset_hz(channels.ue) * start_s)
        total = np.zeros((len(channels), radio.antennas, self.taps), dtype=np.complex128)
        for term, weights in enumerate(fading_weights(self.doppler_hz(channels.ue) * middle_s)):
            total += (weights * turn)[:, None, None] * self.impulse_responses(channels, term)
        return total

    def _delays(self, ue: Ints) -> Floats:
        """Each UE's timing error, as a pulse on the taps −lead, …, lead. Shape (len(ue), taps)."""
        late_samples = self._per_ue("timing", self.radio.timing_error_samples, ue)
        return pulse(late_samples, np.arange(-self.lead, self.lead + 1))

    def _per_ue(self, purpose: str, setting: float | list[float], ue: Ints) -> Floats:
        if isinstance(setting, list):
            return np.array(setting)[ue]
        return setting * (2 * streams.uniform(self.seed, purpose, self.drop, ue) - 1)
