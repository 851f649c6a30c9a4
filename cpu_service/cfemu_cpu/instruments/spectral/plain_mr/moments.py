"""The moments of plain MR, from those of the least-squares estimates at one antenna."""

import numpy as np

from cfemu_cpu.instruments.spectral.leaks import NetworkDraws
from cfemu_cpu.instruments.spectral.plain_mr.closed_form import closed_form
from cfemu_cpu.instruments.spectral.plain_mr.monte_carlo import MonteCarlo
from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_shared.arrays import Complexes, Floats, Ints, pair_key, split_key, sums_by_index
from cfemu_shared.chain.estimators import wiener_factor
from cfemu_shared.chain.moments import SinrTerms, squared
from cfemu_shared.protocol.links import Grants


class PlainMrMoments:
    """Implements `LocalMoments`. With v = c·Ĥ at M antennas, and a channel of the power b_il·S_i on a subcarrier:

        E[v_klᴴ·h_il] = M·c_kl·E[Ĥ_kl*·H_il]        Var[v_klᴴ·h_il] = E‖v_kl‖²·b_il·S_i

    Where data leak between subcarriers or symbols, H is the wanted part of a channel.
    """

    def __init__(self, trained: TrainedRound) -> None:
        self._trained, self._links, self._ues = trained, trained.links, len(trained.sends)
        subcarriers = sampled_subcarriers(trained.waveform)
        if trained.has_closed_form:
            self._estimates = closed_form(trained, trained.grants)
        else:
            self._monte_carlo = MonteCarlo(trained, subcarriers)
            self._estimates, self._leaked = self._monte_carlo.moments()
        self._antennas, self._factor = trained.air.radio.antennas, _wiener_factors(trained)[:, None]
        self.norm: Floats = self._antennas * self._factor**2 * self._estimates.power
        self._spectra = trained.power_spectra(np.arange(self._ues), subcarriers)

    def decoding_weights(self) -> Complexes:
        return np.ones(self.norm.shape, dtype=np.complex128)

    def uplink(self, weights: Complexes) -> SinrTerms:
        """An AP hears every UE that sends."""
        gain, sends, links = self._trained.gain, self._trained.sends, self._links
        share = self._trained.sent_shares[:, None]
        heard = gain[sends].T @ (share * self._spectra)[sends]
        if self._trained.window.leaks:
            channels = self._monte_carlo.channels
            heard -= sums_by_index(channels.ap, self._leaked * share[channels.ue], len(heard))
        signal, victim, interferer, coherent = self._coherent_terms(weights)
        scattered = sums_by_index(links.ue, squared(weights) * self.norm * heard[links.ap], self._ues)
        return SinrTerms(share * signal, scattered + sums_by_index(victim, coherent * share[interferer], self._ues))

    def downlink(self, weights: Complexes) -> SinrTerms:
        """A UE hears every AP."""
        gain = self._trained.gain
        sent = sums_by_index(self._links.ap, squared(weights) * self.norm, gain.shape[1])
        scattered = self._spectra * (gain @ sent)
        if self._trained.window.leaks:
            channels = self._monte_carlo.channels
            scattered -= sums_by_index(channels.ue, self._leaked * sent[channels.ap], self._ues)
        signal, _, victim, coherent = self._coherent_terms(weights)
        return SinrTerms(signal, scattered + sums_by_index(victim, coherent, self._ues))

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        return self._monte_carlo.draws(uplink * self._factor, downlink * self._factor)

    def _coherent_terms(self, weights: Complexes) -> tuple[Floats, Ints, Ints, Floats]:
        """The terms |E g_ki|²: the signal (K, P) for i = k, then k, i and the term of each pair with i ≠ k."""
        real = self._estimates
        pairs, row = np.unique(pair_key(self._links.ue[real.link], real.ue), return_inverse=True)
        weight = (self._antennas * self._factor * weights.conj())[real.link]
        terms = squared(sums_by_index(row, weight * real.cross, len(pairs)))
        if real.cross_error is not None:
            # The square of a mean over draws is too large by the variance of that mean.
            terms -= sums_by_index(row, squared(weight) * real.cross_error, len(pairs))
        combined, heard = split_key(pairs)
        own = combined == heard
        return (
            sums_by_index(combined[own], np.maximum(terms[own], 0), self._ues),
            combined[~own],
            heard[~own],
            terms[~own],
        )


def _wiener_factors(trained: TrainedRound) -> Floats:
    """Each link's c, if all pilots are as allocated. Shape (links,)."""
    links, expected = trained.links, closed_form(trained, Grants.of(trained.links))
    own = expected.ue == links.ue[expected.link]
    captured = np.bincount(expected.link[own], expected.cross[own].mean(axis=1).real, len(links))
    return wiener_factor(captured.astype(float), expected.power.mean(axis=1))
