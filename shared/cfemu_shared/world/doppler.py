"""Fading in time, with the correlation J₀(2π·f_D·Δt) of Clarke's model between any two instants.

By Neumann's addition theorem, J₀(x − y) = J₀(x)·J₀(y) + 2·Σ_{n≥1} Jₙ(x)·Jₙ(y). So with independent draws wₙ of a
channel, h(t) = J₀(x)·w₀ + √2·Σ_{n≥1} Jₙ(x)·wₙ at x = 2π·f_D·t is Gaussian and has exactly that correlation. At
t = 0, and without Doppler, it is w₀.
"""

import math

import numpy as np

from cfemu_shared import progress
from cfemu_shared.arrays import Floats
from cfemu_shared.scenario import Radio
from cfemu_shared.world.drop import Drop

LIGHT_MPS = 299_792_458
# Each weight below this becomes 0 on its own, so none depends on which other instants are asked for.
_NEGLIGIBLE = 1e-6


def doppler_hz(drop: Drop) -> Floats:
    """The maximum Doppler shift f_D of each UE. Shape (K,)."""
    radio, ues = drop.scenario.radio, drop.scenario.network.ues
    if radio.doppler_hz != "speed":
        return np.full(ues, radio.doppler_hz)
    return np.zeros(ues) if drop.speeds_mps is None else drop.speeds_mps * radio.carrier_hz / LIGHT_MPS


def channels_change(shifts_hz: Floats, radio: Radio) -> bool:
    """Whether the UEs' Doppler shifts or a carrier offset change the channels from symbol to symbol."""
    return bool(shifts_hz.any() or np.any(radio.carrier_offset_hz))


def most_terms(cycles: float) -> int:
    """How many terms Jₙ(x) matter at x = 2π·`cycles`. From n = x on, they die away within a few times x^(1/3)."""
    phase_rad = 2 * math.pi * cycles
    return math.ceil(phase_rad + 7 * math.cbrt(phase_rad)) + 4


def fading_weights(cycles: Floats) -> Floats:
    """The weight of each draw wₙ after f_D·t = `cycles`. Shape (terms, *cycles.shape)."""
    if not cycles.any():
        return np.ones((1, *cycles.shape))
    phase_rad, place = np.unique(2 * np.pi * cycles, return_inverse=True)
    weights = bessel_j(most_terms(float(np.abs(cycles).max())), phase_rad)
    weights[1:] *= math.sqrt(2)
    weights[np.abs(weights) < _NEGLIGIBLE] = 0
    terms = np.flatnonzero(weights.any(axis=1)).max() + 1
    return np.asarray(weights[:terms, place.reshape(cycles.shape)])


def bessel_j(orders: int, x: Floats) -> Floats:
    """Jₙ(x) for n < `orders`, by Miller's method. Shape (orders, len(x)). SciPy would double the hosts' image.

    The ratios rₙ = Jₙ/Jₙ₋₁ = x/(2n − x·rₙ₊₁) run downwards, and J₀ + 2·J₂ + 2·J₄ + … = 1 gives J₀.
    """
    # Each x starts from an order of its own, beyond which Jₙ(x) is lost in rounding, so none depends on the others.
    highest = np.abs(x) + 14 * np.cbrt(np.abs(x)) + 16
    ratios = np.zeros((orders, len(x)))
    ratio, even_terms = np.zeros(len(x)), np.zeros(len(x))
    for n in range(int(highest.max()), 0, -1):
        progress.allow_stop()
        divisor = 2 * n - x * ratio
        # The divisor is 0 at a zero of Jₙ₋₁.
        divisor[divisor == 0] = 1e-30
        ratio = np.where(n <= highest, x / divisor, 0)
        even_terms = ratio * (even_terms + (n % 2 == 0))
        if n < orders:
            ratios[n] = ratio
    ratios[0] = 1 / (1 + 2 * even_terms)
    return np.cumprod(ratios, axis=0, out=ratios)
