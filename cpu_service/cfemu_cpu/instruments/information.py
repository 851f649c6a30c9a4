"""The rate that a decoder reaches from a UE's soft symbols: their generalised mutual information (GMI).

The decoder takes a soft symbol for z = a·s + n, with Gaussian n. It knows the real gain a and the noise power σ² of
each group of OFDM symbols. That gives it a probability q(s | z) for each point, and with an ideal code the rate

    GMI = mean of log₂( q(s | z) / p(s) )    over the symbols s that were sent, in bits.

Whatever n really is, this rate can be reached: a decoder that is wrong about n only gets a lower one.
"""

from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Floats, Ints
from cfemu_shared.phy import qam
from cfemu_shared.pieces import in_pieces, pieces
from cfemu_shared.scenario.data import Modulation

# A coarse quantiser can turn a clean stream into an exact multiple of what was sent, and JSON has no ∞.
HIGHEST_SINR_DB = 150
# Where n has rare large values, a decoder does better if it spreads a share of its probability over all points.
# Each UE gets the best of these shares.
_OUTLIER_SHARES = (0, 1e-3, 1e-2, 1e-1)
# A fit to fewer values would overstate a rate by more than 0.03 bit.
LEAST_GROUP_VALUES = 10


class Rates(NamedTuple):
    """Achievable rates, in bits for each subcarrier and symbol. Shapes (UEs,)."""

    qam: Floats
    shannon: Floats  # The rate with Gaussian symbols in place of the constellation: log₂(1 + SINR) of each group.


def symbol_groups(ap_set: Ints, subcarriers: int, channels_change: bool) -> Ints:
    """Numbers a UE's symbols, so that those with the same APs and the same channel are a group. Shapes (UEs, symbols).

    `ap_set` is −1 where no packet came, and those symbols stay apart. Groups that are too small to fit are joined.
    """
    symbols = ap_set.shape[1]
    least_symbols = -(-LEAST_GROUP_VALUES // subcarriers)
    stretch = np.arange(symbols) // (least_symbols if channels_change else symbols)
    group = _numbered(ap_set * symbols + stretch)
    is_small = np.bincount(group.ravel())[group] < least_symbols
    return np.where(ap_set < 0, -1, np.where(is_small, -2, group))


def achievable_rates(sent: Complexes, soft: Complexes, group: Ints, modulation: Modulation) -> Rates:
    """Each UE's GMI, from symbols (UEs, symbols, N). Its symbols of one `group` (UEs, symbols) share a and σ²."""
    rates = Rates(np.zeros(len(sent)), np.zeros(len(sent)))
    for ues in pieces(len(sent), sent[:1].size):
        rates.qam[ues], rates.shannon[ues] = _rates(sent[ues], soft[ues], group[ues], modulation)
    return rates


def group_gains(sent: Complexes, soft: Complexes, group: Ints) -> Floats:
    """The real gain a of each symbol's group, by least squares. Shape (UEs, symbols).

    Where that is not positive, it is the RMS of the soft symbols instead, or 1 if they are 0.
    """
    index = _numbered(group)
    match, sent_energy, soft_energy = (
        np.bincount(index.ravel(), np.vecdot(*pair).real.ravel())[index]
        for pair in ((sent, soft), (sent, sent), (soft, soft))
    )
    gain = np.where(match > 0, match / sent_energy, np.sqrt(soft_energy / sent_energy))
    return np.where(gain > 0, gain, 1.0)


def _numbered(label: Ints) -> Ints:
    """Gives each label of each UE a number of its own, counted from 0. Shapes (UEs, symbols)."""
    _, number = np.unique(label * len(label) + np.arange(len(label))[:, None], return_inverse=True)
    return number.reshape(label.shape)


def _rates(sent: Complexes, soft: Complexes, group: Ints, modulation: Modulation) -> Rates:
    gain, noise_power = _fit(sent, soft, group)
    # With noise of power 1, the gain is the root of the SINR. A symbol for which no packet came has both at 0.
    scale = np.divide(1, np.sqrt(noise_power), out=np.zeros_like(gain), where=gain > 0)
    by_ue = len(sent), -1
    sent, received, amplitude = sent.reshape(by_ue), (scale * soft).reshape(by_ue), (scale * gain).reshape(by_ue)

    shannon = np.maximum(_gaussian_bits(sent, received, amplitude), 0)
    return Rates(np.clip(_qam_bits(sent, received, amplitude, modulation), 0, shannon), shannon)


def _fit(sent: Complexes, soft: Complexes, group: Ints) -> tuple[Floats, Floats]:
    """The gain a and noise power σ² of each soft symbol, by least squares over its group. Shapes (UEs, symbols, N).

    A fit that includes a value overstates its rate, by about 1/n nat in a group of n values. One that leaves it out
    understates it by as much. So each value has half its weight in its own fit.
    """
    index, subcarriers = _numbered(group), sent.shape[2]

    def group_sums(values: Floats) -> Floats:
        return np.asarray(np.bincount(index.ravel(), values.sum(axis=2).ravel())[index, None], dtype=np.float64)

    power = np.abs(sent) ** 2
    group_gain = group_sums((soft * sent.conj()).real) / group_sums(power)
    error = soft - group_gain * sent
    error_power = np.abs(error) ** 2

    energy = group_sums(power) - power / 2
    gain_change = -(error * sent.conj()).real / 2 / energy
    error_energy = group_sums(error_power) - error_power / 2 - gain_change**2 * energy
    # One is lost: half for the value's own weight, and half for the fitted real gain.
    degrees_of_freedom = np.maximum(subcarriers * np.bincount(index.ravel())[index, None] - 1, 1 / 2)
    gain = group_gain + gain_change
    least_noise_power = np.maximum(gain**2 / 10 ** (HIGHEST_SINR_DB / 10), np.finfo(float).tiny)
    return gain, np.maximum(error_energy / degrees_of_freedom, least_noise_power)


def _gaussian_bits(sent: Complexes, received: Complexes, amplitude: Floats) -> Floats:
    """The GMI of Gaussian symbols, in bits. From shapes (UEs, values) to (UEs,).

    ln(q/p) = ln(1 + SINR) + |y|²/(1 + SINR) − |y − √SINR·s|², whose last two terms cancel in the mean.
    """
    sinr = amplitude**2
    nats = np.log1p(sinr) + np.abs(received) ** 2 / (1 + sinr) - np.abs(received - amplitude * sent) ** 2
    return np.asarray(nats.mean(axis=1) / np.log(2))


def _qam_bits(sent: Complexes, received: Complexes, amplitude: Floats, modulation: Modulation) -> Floats:
    """The GMI of square QAM in bits, as one choice of level on I and one on Q. From (UEs, values) to (UEs,)."""
    levels = qam.levels(modulation)
    on_i = _level_probability(sent.real, received.real, amplitude, levels)
    on_q = _level_probability(sent.imag, received.imag, amplitude, levels)
    belief_over_chance = len(levels) * np.concatenate([on_i, on_q], axis=1)
    by_share = [2 * np.log2((1 - share) * belief_over_chance + share).mean(axis=1) for share in _OUTLIER_SHARES]
    return np.asarray(np.max(by_share, axis=0))


def _level_probability(sent: Floats, received: Floats, amplitude: Floats, levels: Floats) -> Floats:
    """q(s | y) = exp(−(y − √SINR·s)²) / Σ_x exp(−(y − √SINR·x)²), over the levels x of one axis."""
    s, y, root_sinr = sent.ravel(), received.ravel(), amplitude.ravel()

    def probability(part: slice) -> Floats:
        own_distance = (y[part] - root_sinr[part] * s[part]) ** 2
        distances = (y[part] - root_sinr[part] * levels[:, None]) ** 2
        # Beyond these bounds exp would leave the range of a float.
        return np.asarray(1 / np.exp(np.clip(own_distance - distances, -700, 700)).sum(axis=0))

    return in_pieces(probability, len(s), len(levels)).reshape(sent.shape)
