"""Compares an AP's channel estimates with the true channels, and captures the signals that were asked for."""

import math

import numpy as np

from cfemu_shared import progress
from cfemu_shared.arrays import Complexes, Floats
from cfemu_shared.phy.receiver import Separation
from cfemu_shared.pieces import in_pieces
from cfemu_shared.protocol.ap import Report, Training
from cfemu_shared.protocol.links import Errors
from cfemu_shared.world.air import Air, Reception


def score(separation: Separation, reception: Reception, air: Air, training: Training) -> Report:
    """The report on some APs: the error of each link, and the captures that `training` asks for."""
    own = reception.channels.rows_of(separation.links)
    estimates, gain = separation.impulse_responses, reception.channels.gain[own]
    # An early UE has taps at the end of the cyclic axis.
    width = air.radio.subcarriers if air.lead else min(max(air.taps, estimates.shape[-1]), air.radio.subcarriers)

    def mse_of(links: slice) -> Floats:
        truth = air.from_delay_zero(reception.impulse_responses[own[links]], width)
        return link_mse(estimates[links], truth, gain[links])

    mse = in_pieces(mse_of, len(own), math.prod(estimates.shape[1:3]) * max(width, air.taps))
    report = Report(errors=Errors.of(separation.links, mse=mse))
    if training.profiles:
        power = np.mean(np.abs(separation.delay_domain) ** 2, axis=(1, 2))
        report.profiles = np.rint(10 * np.log10(np.clip(power, 1e-12, 1e12))).astype(np.int8).tobytes()
    progress.allow_stop()
    if training.iq:
        report.iq = reception.samples.astype("<c8").tobytes()
    if taps := training.cir_taps:
        true_cirs = air.from_delay_zero(reception.impulse_responses, taps)
        estimated_cirs = np.zeros((*estimates.shape[:2], taps), dtype=np.complex128)
        estimated_cirs[..., : estimates.shape[-1]] = estimates[..., :taps].mean(axis=2)
        report.true_cirs = true_cirs.astype("<c16", copy=False).tobytes()
        report.estimated_cirs = estimated_cirs.astype("<c16", copy=False).tobytes()
    return report


def link_mse(estimates: Complexes, truth: Complexes, gain: Floats) -> Floats:
    """MSE = mean of |Ĥ − H|² over antennas, symbols and subcarriers, over the link's mean power.

    By Parseval's theorem, the mean over the subcarriers is Σ_g |ĥ(g) − h(g)|².
    From the taps (links, antennas, N_sym, G or fewer) and (links, antennas, G), and from (links,), to (links,).
    """
    _, antennas, symbols, window = estimates.shape
    error = truth[:, :, None, :].repeat(symbols, axis=2)
    error[..., :window] -= estimates
    # Unlike `sum`, this adds in order, so the zeros that another link's longer window brings change no bit.
    energy = (error.real**2 + error.imag**2).cumsum(axis=-1)[..., -1]
    return np.asarray(energy.reshape(len(gain), antennas * symbols).sum(axis=1) / (antennas * symbols * gain))
