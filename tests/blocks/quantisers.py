"""Quantisers as a researcher would write them, and blocks that go wrong."""

import numpy as np

from cfemu_shared.chain.combiners import mmse_combiner
from cfemu_shared.chain.quantisers import uniform_quantiser


def by_strength(samples, bits, *, spread=1):
    """The strongest stream gets more bits, and a packet's size also depends on its first value."""
    power = np.mean(np.abs(samples) ** 2, axis=(0, 2))
    widths = np.where(power == power.max(), bits + spread, bits - spread)
    restored, sizes = zip(*(uniform_quantiser(samples[:, [m]], w) for m, w in enumerate(widths)), strict=True)
    return np.concatenate(restored, axis=1), sum(sizes) + 8 * (samples[:, 0, 0].real > 0)


def central(estimates, covariance, wanted):
    return mmse_combiner(estimates, covariance, wanted)


def buggy(samples, bits):
    return samples, bits // 0


def not_a_number(samples, bits):
    return samples * np.nan, bits


def huge(estimates, covariance, wanted):
    return 1e50 * estimates[..., wanted, :]
