"""Precoders and their SINR, written plainly from docs/downlink.md, docs/power.md and docs/processing.md.

An estimate is one matrix on all the subcarriers and antennas of a slot, so nothing here separates taps as the APs do.
"""

import numpy as np
from scipy.linalg import block_diag

from tests.downlink.support import PREFIX, SIZE, subcarriers

NU = np.arange(SIZE)
COMBS = SIZE // PREFIX


def local_scattering(azimuth_rad, antennas, spread_deg=15):
    """R[m, n] = E exp(jπ·(n − m)·sin(φ + δ)·cos ε), for a UE as high as its AP."""
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    error_rad, lag = np.radians(spread_deg) * points, np.arange(antennas) - np.arange(antennas)[:, None]
    sine = np.outer(np.sin(azimuth_rad + error_rad), np.cos(error_rad))
    return np.exp(1j * np.pi * lag[..., None, None] * sine) @ weights @ weights / (2 * np.pi)


class PlainPrecoding:
    """Channels, estimates and precoders have the shape (..., N, K, L, M).

    `pilot` is "shift", "comb" or "pool". With `kept_taps`, the estimates are the first so many of least squares.
    """

    def __init__(self, step, snr_db, taps, antennas, pilot="shift", correlation=None, kept_taps=None):
        self.step, self.gain, self.taps = step, np.nan_to_num(10 ** (np.asarray(snr_db) / 10)), np.asarray(taps)
        self.antennas, self.pilot, self.kept_taps = antennas, pilot, kept_taps
        self.covariance = self.gain[..., None, None] * (np.eye(antennas) if correlation is None else correlation)
        self.serves = np.zeros(self.gain.shape, bool)
        self.serves[step.links["ue"], step.links["ap"]] = True
        self.errors, self.filters, self.pilot_roots = self.covariance.astype(complex), {}, {}
        for ap in np.flatnonzero(self.serves.any(axis=0)):
            self._add_estimator(ap)

    def channels(self):
        channels = np.zeros((SIZE, *self.gain.shape, self.antennas), complex)
        for ue, ap in np.argwhere(self.gain):
            channels[:, ue, ap] = np.fft.fft(self.step.true_cir(ue, ap), SIZE).T
        return channels

    def combiners(self, processing):
        """Of this round, from the samples that the APs received in training."""
        pilots = {ap: subcarriers(self.step.received(ap))[:, 0].T.ravel() for ap in self.pilot_roots}
        return self._combiners(processing, self._estimates(pilots))

    def mean_powers(self, processing, draws=1500):
        """E‖v‖² of each link, from received pilots that are drawn anew. Shape (K, L)."""
        generator = np.random.default_rng(0)
        pilots = {
            ap: generator.standard_normal((draws, len(root), 2)) @ [1, 1j] @ root.T / np.sqrt(2)
            for ap, root in self.pilot_roots.items()
        }
        estimates = self._estimates(pilots)[:, :: 1 if processing == "mr" else 4]
        return np.sum(np.abs(self._combiners(processing, estimates)) ** 2, axis=-1).mean(axis=(0, 1))

    def shares(self, rule, mean_powers, is_central):
        """The mean share of its AP's power that each link gets. Shape (K, L)."""
        gain, pool = self.gain * self.serves, COMBS if self.pilot == "pool" else 1
        equal = 1 / np.maximum(self.serves.sum(axis=0), pool)
        if not is_central:
            return self.serves * equal if rule == "equal" else np.sqrt(gain) / np.sqrt(gain).sum(axis=0)
        parts = mean_powers / mean_powers.sum(axis=1, keepdims=True)
        if rule == "equal":
            return parts * np.where(self.serves, equal, 1).min(axis=1, keepdims=True)
        peak = parts.max(axis=1)
        claim = 1 / np.sqrt(gain.sum(axis=1) * peak)
        return parts * (claim / (self.serves * ((claim * peak) @ self.serves)).max(axis=1))[:, None]

    def sinr(self, precoders):
        """At UEs that know one real gain for the whole band. AP l sends Σ_k conj(w_kl)·s_k. Shape (K,)."""
        gains = np.einsum("nklm,nilm->nki", self.channels(), precoders.conj())
        signal = gains.diagonal(axis1=1, axis2=2).real.mean(axis=0) ** 2
        return signal / (np.sum(np.abs(gains) ** 2, axis=2).mean(axis=0) - signal + 1)

    def _add_estimator(self, ap):
        """The received subcarriers are y = Σ_k A_k·h_k + noise, where h_k stacks the taps of UE k."""
        links = self.step.links
        in_slot = links[links["slot"].isin(links["slot"][links["ap"] == ap])]
        offsets = {ue: offset for ue, offset in in_slot[["ue", "offset"]].to_numpy() if self.gain[ue, ap]}
        carries = {ue: self._carrying(offset, self.taps[ue, ap]) for ue, offset in offsets.items()}
        priors = {ue: block_diag(*[self.covariance[ue, ap] / self.taps[ue, ap]] * self.taps[ue, ap]) for ue in offsets}
        received = np.eye(SIZE * self.antennas) + sum(a @ priors[ue] @ a.conj().T for ue, a in carries.items())
        self.pilot_roots[ap] = np.linalg.cholesky(received)
        for ue, a in carries.items():
            mmse = priors[ue] @ a.conj().T @ np.linalg.inv(received)
            error = (priors[ue] - mmse @ a @ priors[ue]).reshape((self.taps[ue, ap], self.antennas) * 2)
            self.errors[ue, ap] = np.einsum("gmgn->mn", error)
            self.filters[ue, ap] = np.linalg.pinv(a)[: self.kept_taps * self.antennas] if self.kept_taps else mmse

    def _carrying(self, offset, taps):
        pilot = np.exp(-1j * np.pi * NU**2 / SIZE) * (offset == NU % COMBS if self.pilot == "comb" else 1)
        shift = {"shift": offset, "pool": offset * PREFIX, "comb": 0}[self.pilot]
        turns = np.outer(NU, shift + np.arange(taps)) / SIZE
        return np.kron(pilot[:, None] * np.exp(-2j * np.pi * turns), np.eye(self.antennas))

    def _estimates(self, pilots):
        draws = next(iter(pilots.values())).shape[:-1]
        found = np.zeros((*draws, SIZE, *self.gain.shape, self.antennas), complex)
        for (ue, ap), matrix in self.filters.items():
            taps = (pilots[ap] @ matrix.T).reshape(*draws, -1, self.antennas)
            found[..., ue, ap, :] = np.fft.fft(taps, SIZE, axis=-2)
        return found

    def _combiners(self, processing, estimates):
        combiners, is_served = estimates * self.serves[..., None], self.serves.any(axis=1)
        for ue in np.flatnonzero(is_served) if processing != "mr" else ():
            own = np.flatnonzero(self.serves[ue])
            for aps in own[:, None] if processing in ("l-mmse", "lp-mmse") else [own]:
                counted = is_served if processing in ("mmse", "l-mmse") else self.serves[:, aps].any(axis=1)
                errors = block_diag(*self.errors[counted][:, aps].sum(axis=0)) * (processing != "p-rzf")
                stacked = estimates[..., aps, :].reshape(*estimates.shape[:-2], -1)
                others = stacked[..., counted, :]
                system = np.eye(len(errors)) + errors + others.swapaxes(-1, -2) @ others.conj()
                solved = np.linalg.solve(system, stacked[..., ue, :, None])
                combiners[..., ue, aps, :] = solved.reshape(*solved.shape[:-2], len(aps), -1)
        return combiners


def fitted_amplitudes(combiners, sent, on_air):
    """The a_kl for which Σ_k a_kl·conj(v_kl)·s_k is closest to what the APs sent, and the share that is left over.

    `sent` is (K, symbols, N), and `on_air` (L, M, samples). The amplitudes are complex, of shape (K, L).
    """
    amplitudes, left_over = np.zeros(combiners.shape[1:3], complex), 0
    for ap, values in enumerate(subcarriers(on_air)):
        streams = np.einsum("nkm,ksn->msnk", combiners[:, :, ap].conj(), sent).reshape(values.size, -1)
        amplitudes[:, ap] = np.linalg.lstsq(streams, values.ravel())[0]
        left_over += np.sum(np.abs(streams @ amplitudes[:, ap] - values.ravel()) ** 2)
    return amplitudes, left_over / np.sum(np.abs(on_air) ** 2)
