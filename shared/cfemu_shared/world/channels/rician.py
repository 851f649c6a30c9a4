"""Rician fading: a direct path of fixed strength and random phase, beside Rayleigh fading."""

import math
from dataclasses import dataclass

import numpy as np

from cfemu_shared import streams
from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.protocol.links import Bearings, Channels, DirectPaths
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import ChannelModel, Draw, GaussianTaps, Parts
from cfemu_shared.world.channels.rayleigh import Rayleigh


@dataclass(frozen=True)
class Rician(ChannelModel):
    """h(g) = √(κ/(1 + κ))·√gain·a·exp(jψ)·δ(g − g₁) + √(1/(1 + κ))·s(g).

    s is a channel of the model `scattered`, and g₁ its first tap. a is the array's response to the link's bearing.
    The phase ψ is uniform, and new in each round. The links' `bearings` must be `DirectPaths`, which have κ.
    """

    radio: Radio
    scattered: Rayleigh

    @property
    def longest_channel(self) -> int:
        return self.scattered.longest_channel

    @property
    def drawn_taps(self) -> int:
        return self.scattered.drawn_taps

    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        return self.scattered.lengths(seed, drop, ue, ap)

    @property
    def length_parameters(self) -> tuple[float, ...]:
        return self.scattered.length_parameters

    def changed_lengths(self, taps: Ints, chance: Floats, generator: np.random.Generator) -> Ints:
        return self.scattered.changed_lengths(taps, chance, generator)

    @property
    def gaussian_taps(self) -> GaussianTaps:
        return self.scattered

    def parts(self, bearings: Bearings | None, taps: int) -> Parts:
        direct, share, correlated = self._split(bearings)
        on_first_tap = np.arange(taps)[:, None] == self.scattered.first_tap
        return Parts(direct[:, None] * on_first_tap, share, self.scattered, correlated)

    def impulse_responses(self, channels: Channels, bearings: Bearings | None, draw: Draw) -> Complexes:
        direct, share, correlated = self._split(bearings)
        taps = self.scattered.impulse_responses(Channels.of(channels, gain=channels.gain * share), correlated, draw)
        path = (direct * np.sqrt(channels.gain)[:, None])[:, :, None] * _phasors(channels, draw)[:, None]
        taps[..., self.scattered.first_tap] += path.reshape(taps.shape[:2])
        return taps

    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        direct, share, correlated = self._split(bearings)
        return _outer(direct) + share[:, None, None] * self.scattered.antenna_correlation(links, correlated)

    def tap_correlations(self, links: LinkTable, bearings: Bearings | None, lengths: Ints, taps: int) -> Complexes:
        direct, share, _, correlated = self.parts(bearings, taps)
        scattered = self.scattered.tap_correlations(links, correlated, lengths, taps)
        return _outer(direct) + share[:, None, None, None] * scattered

    def subcarrier_correlations(self, links: LinkTable, bearings: Bearings | None, subcarriers: Ints) -> Complexes:
        """One tap has the same power on every subcarrier."""
        direct, share, correlated = self._split(bearings)
        scattered = self.scattered.subcarrier_correlations(links, correlated, subcarriers)
        return _outer(direct)[:, None] + share[:, None, None, None] * scattered

    def _split(self, bearings: Bearings | None) -> tuple[Complexes, Floats, Bearings | None]:
        """√(κ/(1 + κ))·a (links, M), the scattered share 1/(1 + κ) (links,), and the bearings that correlate s."""
        assert isinstance(bearings, DirectPaths)
        share = 1 / (1 + bearings.k_factor)
        direct = np.sqrt(bearings.k_factor * share)[:, None] * _array_response(bearings, self.radio.antennas)
        return direct, share, bearings if self.radio.is_correlated else None


def _array_response(bearings: Bearings, antennas: int) -> Complexes:
    """a_m = exp(−jπ·m·sin φ·cos θ) on a half-wavelength line array. Shape (links, M)."""
    along_array = np.sin(bearings.azimuth_rad) * np.cos(bearings.elevation_rad)
    return np.asarray(np.exp(-1j * np.pi * np.outer(along_array, np.arange(antennas))))


def _phasors(links: LinkTable, draw: Draw) -> Complexes:
    """exp(jψ) in a term of the fading. Shape (links, `draw.count`).

    Under Doppler, the air weights term 0 with J₀(x) and term n with √2·Jₙ(x), at x = 2π·f_D·t. Terms √2·jⁿ·cos(nα) then
    add up to exp(j·x·cos α), by Jacobi and Anger. So the path keeps its strength, and turns as if its UE moved at
    the uniform angle α to it.
    """
    place = links.key[:, None], np.arange(draw.count)
    phasors: Complexes = np.exp(2j * np.pi * streams.uniform(draw.seed, "direct-phase", draw.round_index, *place))
    if not draw.term:
        return phasors
    angle_rad = 2 * np.pi * streams.uniform(draw.seed, "direct-heading", draw.round_index, *place)
    return np.asarray(phasors * math.sqrt(2) * 1j ** (draw.term % 4) * np.cos(draw.term * angle_rad))


def _outer(vectors: Complexes) -> Complexes:
    """v·vᴴ. From shape (..., M) to (..., M, M)."""
    return vectors[..., :, None] * vectors[..., None, :].conj()
