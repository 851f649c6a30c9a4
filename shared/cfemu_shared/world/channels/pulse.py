"""The transmit and receive filters, which spread a delay between samples over several taps."""

import numpy as np

from cfemu_shared.arrays import Floats, Ints

PULSE_REACH = 3


def pulse(delay_samples: Floats, tap: Ints) -> Floats:
    """A path between samples, as the taps of a Lanczos pulse sinc(t)·sinc(t/3) of unit energy.

    Shape (len(delay_samples), len(tap)). A whole-sample delay gives a single tap.
    """
    t = tap - delay_samples[:, None]
    taps = np.sinc(t) * np.sinc(t / PULSE_REACH) * (np.abs(t) < PULSE_REACH)
    return np.asarray(taps / np.linalg.norm(taps, axis=1, keepdims=True))


def last_tap(delay_samples: Floats) -> float:
    """The last tap that the pulse of any of these delays reaches. On a whole sample, a pulse is one tap."""
    after = np.ceil(delay_samples)
    return float(np.where(delay_samples < after, after + PULSE_REACH - 1, after).max(initial=0))


def power_response(taps: Floats, subcarriers: Ints, size: int) -> Floats:
    """|Σ_g taps(g)·exp(−j2πνg/N)|², with N = `size`. From shape (..., taps) to (..., len(subcarriers))."""
    turns = np.outer(np.arange(taps.shape[-1]), subcarriers) / size
    return np.asarray(np.abs(taps @ np.exp(-2j * np.pi * turns)) ** 2)
