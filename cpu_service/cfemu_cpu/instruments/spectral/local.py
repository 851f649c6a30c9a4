"""Rates where each AP combines and precodes on its own, and the CPU adds up the APs' outputs."""

from typing import Protocol

import numpy as np

from cfemu_cpu.instruments.spectral.leaks import Leaks, NetworkDraws, leaked_powers
from cfemu_cpu.instruments.spectral.trained import TrainedRound
from cfemu_cpu.node.powers import local_downlink_shares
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
        """|E g_kk|², beside Σ_i E|g_ki|² − |E g_kk|² over the UEs that send."""

    def downlink(self, weights: Complexes) -> SinrTerms:
        """|E g_kk|², beside Σ_i E|g_ik|² − |E g_kk|²."""

    def draws(self, uplink: Complexes, downlink: Complexes) -> NetworkDraws:
        """Draws of the channels and of the weighted combiners, to measure ICI and ISI."""


def local_rates(trained: TrainedRound, moments: LocalMoments) -> tuple[Floats, Floats]:
    """The mean of log₂(1 + SINR) in the uplink and the downlink, each (K,).

    An AP precodes with its combiners, and gives each its share of the power.
    """
    links, mean_norm = trained.links, moments.norm.mean(axis=1, keepdims=True)
    shares = local_downlink_shares(links, trained.link_powers_mw)[:, None]
    amplitude = np.sqrt(np.divide(shares, mean_norm, out=np.zeros_like(shares), where=mean_norm > 0))
    up, down = moments.decoding_weights(), np.broadcast_to(amplitude, moments.norm.shape).astype(np.complex128)

    leaks = leaked_powers(trained, moments.draws(up, down)) if trained.window.leaks else Leaks()
    noise = sums_by_index(links.ue, squared(up) * moments.norm, len(trained.sends))
    uplink = moments.uplink(up).rates(noise + leaks.uplink)
    return uplink, moments.downlink(down).rates(trained.downlink_noise[:, None] + leaks.downlink)
