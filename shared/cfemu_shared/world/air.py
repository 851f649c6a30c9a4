"""The air: fading channels, the UEs' timing and carrier errors, the sum at each AP, and noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import (
    Complexes,
    Floats,
    Ints,
    distinct,
    find,
    join,
    pair_key,
    ragged_range,
    run_starts,
    split_key,
)
from cfemu_shared.protocol.iq import Pilots
from cfemu_shared.protocol.links import Channels
from cfemu_shared.scenario import Radio
from cfemu_shared.world import profiles
from cfemu_shared.world.fourier import fast_length, padded_fft
from cfemu_shared.world.propagation import noise_variance

# The convolution works on blocks that stay in the processor's cache.
_BLOCK_SAMPLES = 2**13


@dataclass(frozen=True)
class Air:
    """The air of one round. Fading and noise follow `round_index`; the UEs' errors follow `drop`."""

    radio: Radio
    seed: int
    round_index: int
    drop: int
    longest_channel: int

    @cached_property
    def lead(self) -> int:
        """Impulse responses start this many samples before delay 0, to make room for early UEs."""
        setting = self.radio.timing_error_samples
        worst = max(map(abs, setting)) if isinstance(setting, list) else abs(setting)
        return math.ceil(worst) + profiles.PULSE_REACH if worst else 0

    def impulse_responses(self, channels: Channels) -> Complexes:
        """h(g) for g = −lead, …, with mean power `channels.gain`. Shape (links, antennas, taps).

        A UE's timing error is part of its channel, since its data would be as late as its pilot.
        """
        taps = self._fading(channels)
        if not self.lead:
            return taps
        width = taps.shape[-1] + 2 * self.lead
        return np.fft.ifft(np.fft.fft(taps, width) * np.fft.fft(self._delays(channels.ue), width)[:, None, :])

    def power_spectra(self, ue: Ints, subcarriers: Ints) -> Floats:
        """S(ν) = E|H(ν)|²/gain of these UEs' channels, to any AP. Shape (len(ue), len(subcarriers)).

        It is 1 for independent taps on whole samples. A path or a timing error between samples spreads over
        several taps that fade together, and loses power towards the edge of the band.
        """

        def power(taps: Floats) -> Floats:
            turns = np.outer(np.arange(taps.shape[-1]), subcarriers) / self.radio.subcarriers
            return np.asarray(np.abs(taps @ np.exp(-2j * np.pi * turns)) ** 2)

        spectra = np.ones((len(ue), len(subcarriers)))
        if self.radio.profile.startswith("tdl"):
            spectra *= power(profiles.path_taps(self.radio)).sum(axis=0)
        if self.lead:
            spectra *= power(self._delays(ue))
        return spectra

    def frequency_responses(self, impulse_responses: Complexes) -> Complexes:
        """H(ν) = Σ_g h(g)·exp(−j2πνg/N). Shape (links, antennas, N)."""
        size = self.radio.subcarriers
        periods = -(-impulse_responses.shape[-1] // size)
        response = padded_fft(impulse_responses, periods * size)[..., ::periods]
        if self.lead:
            response = response * np.exp(2j * np.pi * np.arange(size) * self.lead / size)
        return response

    def receive(
        self, observations: Ints, pilots: Pilots, channels: Channels, impulse_responses: Complexes
    ) -> Complexes:
        """y = Σ_k h_k ∗ x_k + w, over all UEs that send in the slot, for each (AP, slot) key.

        Shape (observations, antennas, samples). `pilots` and `channels` are sorted. The convolution
        is linear (the FFTs are zero-padded), so a channel that outlasts the prefix does real harm.
        """
        ap, slot = split_key(observations)
        heard_in, sender = join(pilots.slot, slot)
        link, has_path = find(channels.key, pair_key(ap[heard_in], pilots.ue[sender]))
        heard_in, sender, link = heard_in[has_path], sender[has_path], link[has_path]

        samples = self.radio.pilot_samples
        length = fast_length(samples + impulse_responses.shape[-1] - 1)
        total = np.zeros((len(ap), self.radio.antennas, length), dtype=np.complex128)
        # In a shared slot several APs hear one pilot, which is then transformed only once.
        senders = distinct(sender)
        shared = self._spectra(pilots, senders, length) if len(senders) < len(sender) else None
        for block in _blocks(heard_in, _BLOCK_SAMPLES // (self.radio.antennas * length)):
            rows = slice(block[0], block[-1])
            arriving = padded_fft(impulse_responses[link[rows]], length)
            if shared is None:
                arriving *= self._spectra(pilots, sender[rows], length)
            else:
                arriving *= shared[senders.searchsorted(sender[rows])]
            for start, end in pairwise(block):
                np.add.reduce(arriving[start - rows.start : end - rows.start], out=total[heard_in[start]])
        received = np.fft.ifft(total)[..., self.lead : self.lead + samples]

        if variance := noise_variance(self.radio):
            where = (ap[:, None, None], slot[:, None, None], self._antennas, np.arange(samples))
            received += math.sqrt(variance) * streams.complex_normal(self.seed, "noise", self.round_index, *where)
        return received

    @property
    def _antennas(self) -> Ints:
        return np.arange(self.radio.antennas)[:, None]

    def _delays(self, ue: Ints) -> Floats:
        """Each UE's timing error, as a pulse on the taps −lead, …, lead. Shape (len(ue), taps)."""
        late_samples = self._per_ue("timing", self.radio.timing_error_samples, ue)
        return profiles.pulse(late_samples, np.arange(-self.lead, self.lead + 1))

    def _fading(self, channels: Channels) -> Complexes:
        """Rayleigh taps. Shape (links, antennas, taps)."""
        if self.radio.profile != "uniform":
            paths = profiles.path_taps(self.radio)
            link = (channels.ap[:, None, None], channels.ue[:, None, None])
            weights = streams.complex_normal(
                self.seed, "fading", self.round_index, *link, self._antennas, np.arange(len(paths))
            )
            return np.asarray(weights @ paths * np.sqrt(channels.gain)[:, None, None])
        count = np.minimum(channels.taps, self.longest_channel)
        row, tap = ragged_range(count)
        weights = streams.complex_normal(self.seed, "fading", self.round_index, channels.key[row], tap, self._antennas)
        taps = np.zeros((len(channels), self.radio.antennas, self.longest_channel), dtype=np.complex128)
        taps[row, :, tap] = (weights * np.sqrt(channels.gain / np.maximum(count, 1))[row]).T
        return taps

    def _spectra(self, pilots: Pilots, rows: Ints, length: int) -> Complexes:
        """The FFT of x(n)·exp(j2πεn/N), with ε = carrier offset/Δf. Shape (rows, 1, length).

        The phase is 0 in the middle of the first symbol.
        """
        radio, samples = self.radio, pilots.samples[rows]
        if radio.carrier_offset_hz:
            epsilon = self._per_ue("carrier", radio.carrier_offset_hz, pilots.ue[rows]) / radio.subcarrier_spacing_hz
            n = np.arange(samples.shape[-1]) - radio.cyclic_prefix - (radio.subcarriers - 1) / 2
            samples = samples * np.exp(2j * np.pi * epsilon[:, None] * n / radio.subcarriers)
        return padded_fft(samples[:, None, :], length)

    def _per_ue(self, purpose: str, setting: float | list[float], ue: Ints) -> Floats:
        if isinstance(setting, list):
            return np.array(setting)[ue]
        return setting * (2 * streams.uniform(self.seed, purpose, self.drop, ue) - 1)


def _blocks(sorted_keys: Ints, rows: int) -> Iterator[list[int]]:
    """The bounds of the runs of equal keys, in blocks of about `rows` rows that split no run."""
    block = [0]
    for bound in [*run_starts(sorted_keys).tolist(), len(sorted_keys)][1:]:
        block.append(bound)
        if bound - block[0] >= rows or bound == len(sorted_keys):
            yield block
            block = [bound]
