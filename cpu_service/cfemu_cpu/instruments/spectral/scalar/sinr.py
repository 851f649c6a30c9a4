"""The use-and-then-forget bound, per subcarrier, for the uplink and the downlink."""

import numpy as np

from cfemu_cpu.instruments.spectral.gains import Leaks, rate
from cfemu_cpu.instruments.spectral.scalar import moments
from cfemu_cpu.instruments.spectral.scalar.moments import EstimateMoments
from cfemu_cpu.instruments.spectral.scalar.monte_carlo import MonteCarlo
from cfemu_cpu.instruments.spectral.subcarriers import sampled_subcarriers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.weights import local_downlink_shares
from cfemu_shared.arrays import Floats, Ints, pair_key, split_key
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.world.drop import Drop


def scalar_rates(trained: TrainedRound) -> tuple[Floats, Floats]:
    """The mean of log₂(1 + SINR) in the uplink and the downlink, each (K,).

    On subcarrier ν, with M antennas, weights w_kl over the APs l of UE k, and channel powers b_il·S_i:

        uplink SINR_k = |M·Σ_l w_kl·E[Ĥ_kl*·H_kl]|² / (Σ_{i≠k} |M·Σ_l w_kl·E[Ĥ_kl*·H_il]|²
                                                      + M·Σ_l w_kl²·E|Ĥ_kl|²·(Σ_i b_il·S_i + 1))

    In the downlink the estimates and weights are those of UE i, and the channels those of UE k. Where data leak
    between subcarriers or symbols, H is the wanted part of a channel, and the leak is one more term below.
    """
    drop, air, waveform, settings = trained.drop, trained.air, trained.waveform, trained.settings
    links, grants, gain, active = trained.links, trained.grants, trained.gain, trained.sends
    antennas, (ues, aps) = air.radio.antennas, gain.shape
    spectra = air.power_spectra(np.arange(ues), sampled_subcarriers(waveform))
    if settings.method == "auto" and moments.closed_form_is_exact(drop, waveform, grants):
        drawn, real = None, moments.closed_form(drop, waveform, links, grants)
    else:
        drawn = MonteCarlo(trained)
        real, lost = drawn.moments()

    # AP l combines with c·Ĥ. In the downlink it divides its power among its UEs by the roots of their gains.
    up = _wiener_weights(drop, waveform, links)
    down = np.sqrt(local_downlink_shares(links, trained.link_powers_mw) / (antennas * real.power.mean(axis=1)))

    # An AP hears every active UE and the noise, and a UE hears every AP.
    sent = _sums(links.ap, antennas * down[:, None] ** 2 * real.power, aps)
    at_aps, at_ues, leaks = gain[active].T @ spectra[active] + 1, spectra * (gain @ sent), Leaks()
    if drawn is not None and trained.window.leaks:
        # What a drawn channel loses to other subcarriers and symbols comes back as their leak.
        at_aps -= _sums(drawn.channels.ap, lost * active[drawn.channels.ue, None], aps)
        at_ues -= _sums(drawn.channels.ue, lost * sent[drawn.channels.ap], ues)
        leaks = drawn.leaks(up, down)

    signal, interferer, coherent, victim = _coherent_terms(real, links, antennas * up, ues)
    scattered = _sums(links.ue, antennas * up[:, None] ** 2 * at_aps[links.ap] * real.power, ues)
    uplink = rate(signal, scattered + _sums(victim, coherent * active[interferer, None], ues) + leaks.uplink)

    signal, interferer, coherent, _ = _coherent_terms(real, links, antennas * down, ues)
    disturbance = at_ues + _sums(interferer, coherent, ues) + leaks.downlink
    return uplink, rate(signal, disturbance + trained.downlink_noise[:, None])


def _wiener_weights(drop: Drop, waveform: Waveform, links: Allocation) -> Floats:
    """Each link's Wiener factor c = E[Ĥ*·H]/E|Ĥ|², if all pilots are as allocated. In flat fading, c·Ĥ is MMSE."""
    expected = moments.closed_form(drop, waveform, links, Grants.of(links))
    own = expected.ue == links.ue[expected.link]
    captured = np.bincount(expected.link[own], expected.cross[own].mean(axis=1).real, len(links))
    return np.asarray(captured / expected.power.mean(axis=1))


def _coherent_terms(
    real: EstimateMoments, links: Allocation, weight: Floats, ues: int
) -> tuple[Floats, Ints, Floats, Ints]:
    """The terms |Σ_l w_kl·E[Ĥ_kl*·H_il]|²: the signal (K, P) for i = k, then i, the term and k of each pair i ≠ k."""
    pairs, row = np.unique(pair_key(links.ue[real.link], real.ue), return_inverse=True)
    weight = weight[real.link]
    terms = np.abs(_sums(row, weight[:, None] * real.cross, len(pairs))) ** 2
    # The square of a Monte Carlo mean is too large by the variance of that mean.
    terms -= _sums(row, weight[:, None] ** 2 * real.cross_error, len(pairs))
    estimated, other = split_key(pairs)
    own = estimated == other
    signal = _sums(estimated[own], np.maximum(terms[own], 0), ues)
    return signal, other[~own], terms[~own], estimated[~own]


def _sums(index: Ints, rows: np.ndarray, count: int) -> np.ndarray:
    """Adds up the rows that have the same index. Shape (count, P)."""
    total = np.zeros((count, rows.shape[1]), dtype=rows.dtype)
    np.add.at(total, index, rows)
    return total
