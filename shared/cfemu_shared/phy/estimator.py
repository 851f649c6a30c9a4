"""MMSE channel estimation tap by tap. It runs at the AP, or at the CPU on the taps of a report.

It knows the statistics and the plan. Noise has unit power, and a channel's covariance includes the UE's power.
"""

from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, distinct, find, pair_key, ragged_range, split_key
from cfemu_shared.phy.pilots import window_start
from cfemu_shared.phy.receiver import noise_gain
from cfemu_shared.pieces import pieces
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class HeardPilots:
    """The pilots that reach one AP, and the statistics of the channels that they come through."""

    pilots: Grants
    tap_powers: Floats  # (pilots, taps): how a channel's power is spread over its taps
    covariance: Complexes  # (pilots, M, M): R, over the antennas
    energy: Floats  # (pilots,): the pilot's energy, over that of one at the UE's full power
    # (pilots, taps or fewer, M, M): R(g), where the taps of a channel differ in their correlation
    covariance_by_tap: Complexes | None = None

    def tap_covariances(self, pilot: Ints, tap: Ints, scale: Floats) -> Complexes:
        """`scale`·R(g) of these taps. Without `covariance_by_tap`, R(g) = p(g)·R. Shape (len(tap), M, M)."""
        if self.covariance_by_tap is None:
            return np.asarray(scale * self.tap_powers[pilot, tap, None, None] * self.covariance[pilot])
        return np.asarray(scale * self.covariance_by_tap[pilot, tap])


def tap_positions(pilots: Grants, taps: int, waveform: Waveform) -> Ints:
    """Where each pilot's channel taps lie in an AP's delay profiles, as keys (slot, delay). Shape (pilots, taps)."""
    delay = (window_start(pilots.offset, waveform)[:, None] + np.arange(taps)) % waveform.subcarriers
    if waveform.pilot == "comb":
        # Later taps do not run on into the next comb. They get a place that is never read, and stay unknown.
        delay[:, waveform.comb_size :] = waveform.subcarriers
    return pair_key(pilots.slot[:, None], delay)


def window_taps(windows: Allocation, waveform: Waveform) -> Ints:
    """The taps of one AP's delay profiles that lie in any of `windows`, as ascending keys (slot, delay)."""
    row, tap = ragged_range(windows.taps)
    delay = (window_start(windows.offset, waveform)[row] + tap) % waveform.subcarriers
    return distinct(pair_key(windows.slot[row], delay))


def tap_noise(read: Ints, waveform: Waveform) -> Floats:
    """The noise power in each of the taps `read`, after the mean over the pilot's symbols."""
    _, delay = split_key(read)
    tap = delay % waveform.comb_size if waveform.pilot == "comb" else np.zeros_like(delay)
    return (noise_gain(tap + 1, waveform) - noise_gain(tap, waveform)) / waveform.symbols


class Estimator:
    """The MMSE estimate ĥ(g) = √e·R(g)·Q⁻¹·r of tap g, of covariance R(g), from the received tap r that it lands on.

    Q = σ²·I + Σ e·R(g) is the covariance of r, summed over all channels that land on it, with e the energy of their
    pilots. The error of Ĥ(ν) has the covariance C = R − Σ_g e·R(g)·Q⁻¹·R(g).
    """

    def __init__(
        self, heard: HeardPilots, read: Ints, waveform: Waveform, quantiser_noise: float = 0, noise: Floats | float = 1
    ) -> None:
        """Builds the filters for the taps `read`. `noise` is the noise power in the samples behind each.

        A quantiser of the taps adds the share `quantiser_noise` of their power.
        """
        covariance, identity = heard.covariance, np.eye(heard.covariance.shape[-1])
        keys = tap_positions(heard.pilots, heard.tap_powers.shape[1], waveform)
        source, is_read = (each.reshape(keys.shape) for each in find(read, keys.ravel()))
        pilot, tap = np.nonzero(is_read & (heard.tap_powers > 0))
        amplitude = np.sqrt(heard.energy)[pilot, None, None]
        # E[h(g)·rᴴ], for each tap g that lands on a tap r which is read.
        cross = heard.tap_covariances(pilot, tap, amplitude)

        variance = noise * tap_noise(read, waveform)
        self.tap_covariance: Complexes = (variance[:, None, None] * identity).astype(np.complex128)
        np.add.at(self.tap_covariance, source[pilot, tap], amplitude * cross)
        disturbed = self.tap_covariance * (1 + quantiser_noise * identity)

        self.errors: Complexes = covariance.copy()
        self._filters = np.zeros((*keys.shape, *identity.shape), dtype=np.complex128)
        for piece in pieces(len(pilot), identity.size):
            landing = pilot[piece], tap[piece]
            filters = np.linalg.solve(disturbed[source[landing]], cross[piece]).conj().swapaxes(1, 2)
            np.subtract.at(self.errors, pilot[piece], filters @ cross[piece])
            self._filters[landing] = filters
        self._source, self._size = source, waveform.subcarriers
        self._landed, self._amplitude, self._noise_variance = (pilot, tap), amplitude, variance
        self.length: int = heard.tap_powers.shape[1]

    @property
    def tap_power(self) -> Floats:
        """E|r|² of the taps that are read. Shape (read, M)."""
        return self.tap_covariance.diagonal(axis1=1, axis2=2).real

    def received(self, impulse_responses: Complexes, generator: np.random.Generator) -> Complexes:
        """Noisy taps r (read, M, draws), as the estimator models them, for channels (pilots, taps, M, draws)."""
        parts = generator.standard_normal((len(self._noise_variance), *impulse_responses.shape[2:], 2))
        taps: Complexes = parts.view(np.complex128)[..., 0] * np.sqrt(self._noise_variance / 2)[:, None, None]
        np.add.at(taps, self._source[self._landed], self._amplitude * impulse_responses[self._landed])
        return taps

    def impulse_responses(self, taps: Complexes, pilots: Ints) -> Complexes:
        """ĥ(g) of the channels of these `pilots`, from `taps` (read, M, draws). Shape (pilots, taps, M, draws)."""
        return np.asarray(self._filters[pilots] @ taps[self._source[pilots]])

    def frequency_responses(self, taps: Complexes, pilots: Ints, subcarriers: Ints) -> Complexes:
        """Ĥ(ν) of the channels of these `pilots`, from `taps` (read, M, draws).

        Shape (subcarriers, draws, pilots, M). An index in `pilots` is a row of the `HeardPilots`.
        """
        return self.on_subcarriers(self.impulse_responses(taps, pilots), subcarriers)

    def on_subcarriers(self, impulse_responses: Complexes, subcarriers: Ints) -> Complexes:
        """The frequency responses of taps (pilots, taps, M, draws). Shape (subcarriers, draws, pilots, M)."""
        count, length, antennas, draws = impulse_responses.shape
        if length == 1:
            flat = impulse_responses.transpose(1, 3, 0, 2)
            return np.broadcast_to(flat, (len(subcarriers), draws, count, antennas))
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(length)) / self._size)
        responses = fourier @ impulse_responses.reshape(count, length, antennas * draws)
        return np.asarray(responses.reshape(count, len(subcarriers), antennas, draws).transpose(1, 3, 0, 2))
