"""Rates where each AP combines and precodes on its own, and the CPU adds up the APs' outputs."""

from typing import Protocol

import numpy as np

from cfemu_cpu.instruments.spectral.leaks import Leaks, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.trained import RoundRates, TrainedRound
from cfemu_shared.arrays import Complexes, Floats, sums_by_index
from cfemu_shared.chain.moments import SinrTerms, squared


class LocalMoments(Protocol):
    """The moments of the gains v_klᴴ·h_il of all links (k, l), however they are found and held.

    With `weights` a (links, P), the gain of UE i at the output of UE k is g_ki = Σ_l conj(a_kl)·v_klᴴ·h_il.
    """

    norm: Floats  # (links, P): E‖v_kl‖²

    def decoding_weights(self) -> Complexes:
        """The weights of `lsfd`, from the moments as the nodes expect them."""

    def uplink(self, weights: Complexes) -> SinrTerms:
        """s_k·|E g_kk|², beside Σ_i s_i·E|g_ki|² − s_k·|E g_kk|², where UE i sends with the share s_i of its power."""

    def downlink(self, weights: Complexes) -> SinrTerms:
        """|E g_kk|², beside Σ_i E|g_ik|² − |E g_kk|²."""

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        """Draws of the channels and of the weighted combiners, to measure ICI and ISI."""


def local_rates(trained: TrainedRound, combiners: LocalMoments, precoders: LocalMoments) -> RoundRates:
    """The mean of log₂(1 + SINR) in both directions. An AP gives each of its precoders a share of its power."""
    links, mean_norm = trained.links, precoders.norm.mean(axis=1)
    spent = trained.precoder_powers.at_aps(links, trained.link_powers_mw) * (mean_norm > 0)
    amplitude = np.sqrt(np.divide(spent, mean_norm, out=np.zeros_like(spent), where=mean_norm > 0))
    up = combiners.decoding_weights()
    down = np.broadcast_to(amplitude[:, None], precoders.norm.shape).astype(np.complex128)

    leaks = Leaks()
    if trained.window.leaks:
        leaks = leaked_powers(trained, combiners.draws(up, down))
        if precoders is not combiners:
            leaks = leaks._replace(downlink=leaked_powers(trained, precoders.draws(up, down)).downlink)
    noise = sums_by_index(links.ue, squared(up) * combiners.norm, len(trained.sends))
    uplink = combiners.uplink(up).rates(noise + leaks.uplink)
    return RoundRates(uplink, precoders.downlink(down).rates(trained.downlink_noise[:, None] + leaks.downlink), spent)
