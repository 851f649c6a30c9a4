"""The use-and-then-forget bound, per subcarrier, for the uplink and the downlink."""

import numpy as np

from cfemu_cpu.instruments.spectral import moments
from cfemu_cpu.instruments.spectral.moments import Moments
from cfemu_cpu.instruments.spectral.monte_carlo import monte_carlo
from cfemu_shared.arrays import Floats, Ints, pair_key, split_key
from cfemu_shared.protocol.links import Allocation, Grants
from cfemu_shared.protocol.session import Waveform
from cfemu_shared.world.air import Air
from cfemu_shared.world.drop import Drop
from cfemu_shared.world.propagation import power_backoff_db
from cfemu_shared.world.truth import gain_over_noise


def spectral_efficiency(
    drop: Drop,
    waveform: Waveform,
    links: Allocation,
    grants: Grants,
    *,
    training_symbols: float,
    round_index: int,
) -> tuple[Floats, Floats]:
    """SE = (1 − training/block)·mean_ν log₂(1 + SINR), in bit/s/Hz. Uplink and downlink, each (K,).

    On subcarrier ν, with M antennas, weights w_kl over the APs l of UE k, and channel powers b_il·S_i:

        uplink SINR_k = |M·Σ_l w_kl·E[Ĥ_kl*·H_kl]|² / (Σ_{i≠k} |M·Σ_l w_kl·E[Ĥ_kl*·H_il]|²
                                                      + M·Σ_l w_kl²·E|Ĥ_kl|²·(Σ_i b_il·S_i + 1))

    In the downlink the estimates and weights are those of UE i, and the channels those of UE k.
    Each direction is rated as if it had all data symbols of the block. A UE that no AP serves
    sends no data and gets 0.
    """
    scenario, settings = drop.scenario, drop.scenario.spectral_efficiency
    radio, ues, aps = scenario.radio, scenario.network.ues, scenario.network.aps
    if settings is None or not len(links):
        return np.zeros(ues), np.zeros(ues)
    air = Air(radio, scenario.seed, round_index, drop.index, drop.model.longest_channel)
    if settings.method == "auto" and moments.closed_form_is_exact(drop, waveform, grants):
        real = moments.closed_form(drop, waveform, links, grants)
    else:
        real = monte_carlo(drop, air, waveform, links, grants, settings.draws)
    gain = gain_over_noise(drop, *np.ogrid[:ues, :aps])
    spectra = air.power_spectra(np.arange(ues), moments.sampled_subcarriers(radio.subcarriers))
    active = np.bincount(links.ue, minlength=ues) > 0
    antennas = radio.antennas

    # Uplink. AP l combines with c·Ĥ, and hears every active UE and the noise.
    weight = _wiener_weights(drop, waveform, links)
    signal, interferer, coherent, victim = _coherent_terms(real, links, antennas * weight, ues)
    heard = gain[active].T @ spectra[active] + 1
    scattered = _sums(links.ue, antennas * weight[:, None] ** 2 * heard[links.ap] * real.power, ues)
    uplink = signal, scattered + _sums(victim, coherent * active[interferer, None], ues)

    # Downlink. An AP divides its power among its UEs in proportion to the roots of their gains.
    root = 10 ** (drop.rx_power_dbm[links.ue, links.ap] / 20)
    weight = np.sqrt(root / np.bincount(links.ap, root)[links.ap] / (antennas * real.power.mean(axis=1)))
    signal, interferer, coherent, _ = _coherent_terms(real, links, antennas * weight, ues)
    scattered = spectra * (gain @ _sums(links.ap, antennas * weight[:, None] ** 2 * real.power, aps))
    ue_power_dbm = radio.tx_power_dbm - power_backoff_db(drop.rx_power_dbm, radio)
    noise = 10 ** ((ue_power_dbm - settings.ap_power_dbm) / 10)
    downlink = signal, scattered + _sums(interferer, coherent, ues) + noise[:, None]

    data_share = max(0.0, 1 - training_symbols / settings.coherence_symbols)
    return data_share * _rate(*uplink), data_share * _rate(*downlink)


def _wiener_weights(drop: Drop, waveform: Waveform, links: Allocation) -> Floats:
    """c = E[Ĥ*·H]/E|Ĥ|² as the APs expect it, with all pilots where they put them. In flat fading, MMSE."""
    expected = moments.closed_form(drop, waveform, links, Grants.of(links))
    own = expected.ue == links.ue[expected.link]
    captured = np.bincount(expected.link[own], expected.cross[own].mean(axis=1).real, len(links))
    return np.asarray(captured / expected.power.mean(axis=1))


def _coherent_terms(real: Moments, links: Allocation, weight: Floats, ues: int) -> tuple[Floats, Ints, Floats, Ints]:
    """|Σ_l w_kl·E[Ĥ_kl*·H_il]|²: for i = k as (K, P); then, for each pair i ≠ k, i, the term and k."""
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


def _rate(signal: Floats, disturbance: Floats) -> Floats:
    sinr = np.divide(signal, disturbance, out=np.zeros_like(signal), where=disturbance > 0)
    return np.asarray(np.log2(1 + sinr).mean(axis=1))
