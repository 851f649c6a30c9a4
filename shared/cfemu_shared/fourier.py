"""Zero-padded FFTs."""

import numpy as np

from cfemu_shared.arrays import Complexes
from cfemu_shared.pieces import along_last_axis


def padded_fft(values: Complexes, length: int) -> Complexes:
    """The FFT of `values`, zero-padded to `length`, in complex128. NumPy's own padding would not use SIMD."""

    def transform(rows: Complexes) -> Complexes:
        padded = np.zeros((*rows.shape[:-1], length), dtype=np.complex128)
        padded[..., : rows.shape[-1]] = rows
        return np.fft.fft(padded, out=padded)

    return along_last_axis(transform, values, length)


def fast_length(least: int) -> int:
    """A quick FFT length: the least 2ᵃ, 3·2ᵃ or 5·2ᵃ from `least` on. SciPy would cost a host 0.3 s to import."""
    return min(factor << (-(-least // factor) - 1).bit_length() for factor in (1, 3, 5))
