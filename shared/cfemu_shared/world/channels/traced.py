"""Ray-traced channels: each link has paths of its own, whose phases alone are random."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints, groups, pair_key, run_starts
from cfemu_shared.pieces import pieces
from cfemu_shared.protocol.links import Bearings, Channels, PathTable
from cfemu_shared.protocol.table import LinkTable
from cfemu_shared.scenario import Radio
from cfemu_shared.world.channels.base import ChannelModel, Draw, taps_holding
from cfemu_shared.world.channels.pulse import PULSE_REACH, last_tap, power_response, pulse

# A ray tracer's delays have 32 bits, so a whole number of samples comes with an error well below this.
_WHOLE_WITHIN_SAMPLES = 1e-4
# What floats leave of a sinc at its zeros.
_ROUNDING_ERROR = 1e-12
# A weaker link is no link: −400 dBm, the least of a measured power, at the least transmit power.
_LEAST_GAIN = 1e-30
# No tap before the first path is spent on this share of the power or less: a tenth of what G usually leaves out.
_NEGLIGIBLE_SHARE = 1e-4
_EARLY_TAPS = PULSE_REACH - 1


@dataclass(frozen=True)
class _Bundle:
    """Links that have the same number of paths."""

    links: LinkTable
    gains: Complexes  # (links, paths, M): a, the gain of each path at each antenna
    taps: Floats  # (links, paths, taps): q, the pulse of each path

    def correlation(self, weights: Floats) -> Complexes:
        """Σ_p w_p·a_p·a_pᴴ, for each column of weights. From shape (links, paths, n) to (links, n, M, M)."""
        weighted = weights.swapaxes(1, 2)[:, :, None] * self.gains.swapaxes(1, 2)[:, None]
        return np.asarray(weighted @ self.gains.conj()[:, None], dtype=np.complex128)


@dataclass(frozen=True)
class RayTraced(ChannelModel):
    """h_m(g) = √gain·Σ_p a_pm·exp(jφ_p)·q(g − d_p), with the pulse q and a uniform φ_p that all antennas m share.

    `paths` are sorted, and their pulses end within `taps`.
    """

    radio: Radio
    paths: PathTable
    taps: int

    @property
    def given_paths(self) -> PathTable:
        return self.paths

    @property
    def longest_channel(self) -> int:
        return self.taps

    def lengths(self, seed: int, drop: int, ue: Ints, ap: Ints) -> Ints:
        """The fewest taps from 0 that hold `profile_energy` of a link's power, and 0 for a link without paths."""
        ue, ap = np.broadcast_arrays(ue, ap)

        def length(bundle: _Bundle) -> Ints:
            return taps_holding(self.radio.profile_energy, _tap_powers(bundle))

        return self._by_link(LinkTable(ap=ap.ravel(), ue=ue.ravel()), length, (), np.int64).reshape(ue.shape)

    def impulse_responses(self, channels: Channels, bearings: Bearings | None, draw: Draw) -> Complexes:
        rows = self.radio.antennas * draw.count

        def with_random_phases(bundle: _Bundle) -> Complexes:
            links, paths, _ = bundle.gains.shape
            turns = draw.uniform(bundle.links.key[:, None, None], np.arange(draw.count)[:, None], np.arange(paths))
            weights = bundle.gains.swapaxes(1, 2)[:, :, None] * np.exp(2j * np.pi * turns)[:, None]
            return np.asarray(weights.reshape(links, rows, paths) @ bundle.taps)

        taps = self._by_link(channels, with_random_phases, (rows, self.taps), np.complex128)
        return np.asarray(taps * np.sqrt(channels.gain)[:, None, None])

    def antenna_correlation(self, links: LinkTable, bearings: Bearings | None) -> Complexes:
        """Σ_p a_p·a_pᴴ, as each pulse has the energy 1."""
        return self._correlation(links, 1, lambda bundle: np.ones((*bundle.gains.shape[:2], 1)))[:, 0]

    def tap_correlations(self, links: LinkTable, bearings: Bearings | None, lengths: Ints, taps: int) -> Complexes:
        """Σ_p q(g − d_p)²·a_p·a_pᴴ: paths that come at different times also come from different directions."""
        later = (0, 0), (0, 0), (0, taps - self.taps)
        return self._correlation(links, taps, lambda bundle: np.pad(bundle.taps**2, later))

    def subcarrier_correlations(self, links: LinkTable, bearings: Bearings | None, subcarriers: Ints) -> Complexes:
        """Σ_p |Q_p(ν)|²·a_p·a_pᴴ, where Q_p is the transform of the path's pulse."""

        def spectra(bundle: _Bundle) -> Floats:
            return power_response(bundle.taps, subcarriers, self.radio.subcarriers)

        return self._correlation(links, len(subcarriers), spectra)

    def _correlation(self, links: LinkTable, columns: int, weights: Callable[[_Bundle], Floats]) -> Complexes:
        shape = (columns, self.radio.antennas, self.radio.antennas)
        return self._by_link(links, lambda bundle: bundle.correlation(weights(bundle)), shape, np.complex128)

    def _by_link(
        self, links: LinkTable, compute: Callable[[_Bundle], np.ndarray], shape: tuple[int, ...], kind: type
    ) -> np.ndarray:
        """What `compute` gives for each link, and 0 for one without paths. Shape (links, *`shape`).

        No link is padded to the length of another, so even its rounding errors do not depend on the others.
        """
        result: np.ndarray = np.zeros((len(links), *shape), dtype=kind)
        if not len(links):
            return result
        paths = self.paths.between_aps(links.ap.min(), links.ap.max())
        first, end = paths.key.searchsorted([links.key, links.key + 1])
        counts, linked = end - first, np.flatnonzero(end > first)
        for group in groups(counts[linked]) if len(linked) else ():
            rows = linked[group]
            count = int(counts[rows[0]])
            for piece in pieces(len(rows), count * (self.taps + result[0].size)):
                chosen = first[rows[piece], None] + np.arange(count)
                result[rows[piece]] = compute(self._bundle(LinkTable.of(links[rows[piece]]), paths, chosen))
        return result

    def _bundle(self, links: LinkTable, paths: PathTable, rows: Ints) -> _Bundle:
        """The gains and pulses of `links`, whose `rows` in `paths` have the shape (links, paths)."""
        taps = _pulses(paths.delay_samples[rows].ravel(), self.taps)
        gains = np.asarray(paths.real[rows] + 1j * paths.imag[rows], dtype=np.complex128)
        return _Bundle(links, gains, taps.reshape(*rows.shape, self.taps))


def _pulses(delay_samples: Floats, taps: int) -> Floats:
    """Each path's pulse on the taps, cut before tap 0 and scaled to energy 1. Shape (paths, `taps`).

    Only the few taps around each path are computed, as a channel may have thousands.
    """
    whole = np.floor(delay_samples).astype(np.int64)
    around = np.arange(1 - PULSE_REACH, 1 + PULSE_REACH)
    values = pulse(delay_samples - whole, around)
    values[whole[:, None] + around < 0] = 0
    values /= np.linalg.norm(values, axis=1, keepdims=True)
    path, place = np.nonzero(np.abs(values) > _ROUNDING_ERROR)
    pulses = np.zeros((len(delay_samples), taps))
    pulses[path, whole[path] + around[place]] = values[path, place]
    return pulses


def _tap_powers(bundle: _Bundle) -> Floats:
    """The power-delay profile Σ_p |a_p|²·q(g − d_p)², in the mean over the antennas. Shape (links, taps)."""
    path_powers = np.mean(np.abs(bundle.gains) ** 2, axis=2)
    return np.asarray(np.einsum("lp,lpg,lpg->lg", path_powers, bundle.taps, bundle.taps))


def traced_model(rows: list[list[list[list[float]]]], radio: Radio) -> tuple[RayTraced, Floats]:
    """The model of `network.paths`, and each link's gain Σ_p |a_p|² in the mean over the antennas. Shape (K, L)."""
    by_ap = [link for column in zip(*rows, strict=True) for link in column]
    numbers = np.array(list(chain.from_iterable(by_ap)))
    link = np.arange(len(by_ap)).repeat(list(map(len, by_ap)))
    delay_s, real, imag = numbers[:, 0], numbers[:, 1::2], numbers[:, 2::2]

    path_gain = np.mean(real**2 + imag**2, axis=1)
    link_gain = np.asarray(np.bincount(link, path_gain, minlength=len(by_ap)), dtype=np.float64)
    link_gain[link_gain < _LEAST_GAIN] = 0
    exists = (path_gain > 0) & (link_gain[link] > 0)
    ap, ue = np.divmod(link[exists], len(rows))
    share = path_gain[exists] / link_gain[link[exists]]
    delay_samples = _timed(delay_s[exists] * 1e9 / radio.sample_ns, share, pair_key(ap, ue), radio.cyclic_prefix)
    amplitude = np.sqrt(link_gain[link[exists], None])
    paths = PathTable(
        ap=ap, ue=ue, delay_samples=delay_samples, real=real[exists] / amplitude, imag=imag[exists] / amplitude
    )
    return RayTraced(radio, paths, int(last_tap(delay_samples)) + 1), link_gain.reshape(-1, len(rows)).T


def _timed(delay_samples: Floats, share: Floats, link: Ints, prefix: int) -> Floats:
    """Counts each link's delays from its first path, and leaves the room that its pulses need before that.

    `share` is each path's part of its link's power.
    """
    starts = run_starts(link)
    counts = np.diff(starts, append=len(link))
    excess = delay_samples - np.minimum.reduceat(delay_samples, starts).repeat(counts)
    excess = np.where(np.abs(excess - np.rint(excess)) < _WHOLE_WITHIN_SAMPLES, np.rint(excess), excess)

    pulses = pulse(np.minimum(excess, _EARLY_TAPS), np.arange(-_EARLY_TAPS, _EARLY_TAPS + PULSE_REACH))
    early_powers = np.add.reduceat(share[:, None] * pulses[:, :_EARLY_TAPS] ** 2, starts)
    room = np.count_nonzero(early_powers.cumsum(axis=1) > _NEGLIGIBLE_SHARE, axis=1)
    # A comb or a pilot of the pool has a window of one prefix, in whose first half the first path must stay.
    return np.asarray(excess + np.minimum(room, (prefix - 1) // 2).repeat(counts))
