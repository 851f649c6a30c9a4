"""What a UE must send as data."""

import hashlib
import math

import numpy as np

from cfemu.deployment.client import Json
from cfemu_shared.arrays import Complexes, Ints

BITS_PER_AXIS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}


def qam_points(labels: Ints, modulation: str) -> Complexes:
    """The Gray map. Only the low bits of a label count."""
    bits = BITS_PER_AXIS[modulation]
    levels = 2**bits
    level, amplitude = np.arange(levels), np.empty(levels)
    amplitude[level ^ (level >> 1)] = (2 * level + 1 - levels) / math.sqrt(2 * (levels**2 - 1) / 3)
    return np.asarray(amplitude[(labels >> bits) % levels] + 1j * amplitude[labels % levels])


def data_samples(ue: int, request: Json, waveform: Json) -> Complexes:
    """The row of a UE in the answer to this `request`. Shape (symbols·(N + N_cp),)."""
    size = waveform["subcarriers"]
    text = f"{request['seed']}/{request['round']}/{ue}"
    digest = hashlib.shake_128(text.encode()).digest(request["symbols"] * size)
    points = qam_points(np.array(list(digest)), request["modulation"])
    times = np.arange(-waveform["cyclic_prefix"], size)
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), times) / size) / math.sqrt(size)
    return np.asarray(np.reshape(points, (-1, size)) @ waves).ravel()
