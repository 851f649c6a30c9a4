"""Local scattering: how the fading of a link is correlated over the antennas of its AP."""

import math
from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Complexes, Floats
from cfemu_shared.protocol.links import Bearings
from cfemu_shared.scenario import Radio

# A narrow spread leaves a correlation matrix singular, up to rounding errors far below this.
_DIAGONAL_LOAD = 1e-12


def antenna_correlation(bearings: Bearings, radio: Radio) -> Complexes:
    """R[m, n] = E exp(jπ·(n − m)·sin(φ + δ)·cos(θ + ε)) on a half-wavelength line array. Shape (links, M, M).

    δ and ε are Gaussian with the angular spread σ. As sin a·cos b = (sin(a + b) + sin(a − b))/2, and δ + ε is
    independent of δ − ε, the mean is the product of one at φ + θ and one at φ − θ. Each is a Fourier series.
    """
    series = _series(radio.antennas, math.radians(radio.angular_spread_deg))
    first_row = np.ones((len(bearings), radio.antennas), dtype=np.complex128)
    for angle_rad in (bearings.azimuth_rad + bearings.elevation_rad, bearings.azimuth_rad - bearings.elevation_rad):
        turns = np.vander(np.exp(1j * angle_rad), len(series), increasing=True)
        # J₋ₙ = (−1)ⁿ·Jₙ, so the even orders give the real part and the odd ones the imaginary part.
        first_row *= turns.real[:, 0::2] @ series[0::2] + 1j * (turns.imag[:, 1::2] @ series[1::2])
    antenna = np.arange(radio.antennas)
    apart = antenna - antenna[:, None]
    above_diagonal = first_row[:, np.abs(apart)]
    return np.where(apart >= 0, above_diagonal, above_diagonal.conj())


def correlation_root(correlation: Complexes) -> Complexes:
    """The Cholesky factor A, with A·Aᴴ = R, which gives independent fading this correlation. Shape (links, M, M)."""
    return np.asarray(np.linalg.cholesky(correlation + _DIAGONAL_LOAD * np.eye(correlation.shape[-1])), dtype=complex)


@lru_cache(maxsize=8)
def _series(antennas: int, spread_rad: float) -> Floats:
    """E exp(j·x·sin(α + η)) = Σ_n Jₙ(x)·exp(−n²σ²)·exp(jnα), for η ~ N(0, 2σ²) and x = π·d/2.

    Gives the terms of the orders n ≥ 0 that matter, doubled to stand for −n too. Shape (orders, M), by d.
    """
    points = 1024
    angle_rad = 2 * np.pi * np.arange(points) / points
    waves = np.exp(0.5j * np.pi * np.outer(np.sin(angle_rad), np.arange(antennas)))
    bessel = np.fft.fft(waves, axis=0)[: points // 2].real / points
    orders = np.arange(len(bessel))
    series = bessel * (np.where(orders > 0, 2, 1) * np.exp(-((orders * spread_rad) ** 2)))[:, None]
    count = np.flatnonzero(np.abs(series).max(axis=1) > 1e-14).max() + 1
    return np.asarray(series[:count])
