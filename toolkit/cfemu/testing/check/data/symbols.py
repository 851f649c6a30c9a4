"""What a UE must send as data."""

import hashlib
import math

import numpy as np

from cfemu.deployment.client import Json
from cfemu_shared.arrays import Complexes

BITS_PER_AXIS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}


def data_samples(ue: int, request: Json, waveform: Json) -> Complexes:
    """The row of a UE in the answer to this `request`. Shape (symbols·(N + N_cp),)."""
    size, bits = waveform["subcarriers"], BITS_PER_AXIS[request["modulation"]]
    levels = 2**bits
    scale = math.sqrt(2 * (levels**2 - 1) / 3)
    amplitude = {level ^ (level >> 1): (2 * level + 1 - levels) / scale for level in range(levels)}
    text = f"{request['seed']}/{request['round']}/{ue}"
    digest = hashlib.shake_128(text.encode()).digest(request["symbols"] * size)
    points = [complex(amplitude[(byte >> bits) % levels], amplitude[byte % levels]) for byte in digest]
    times = np.arange(-waveform["cyclic_prefix"], size)
    waves = np.exp(2j * np.pi * np.outer(np.arange(size), times) / size) / math.sqrt(size)
    return np.asarray(np.reshape(points, (-1, size)) @ waves).ravel()
