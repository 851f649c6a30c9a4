"""Linear algebra on responses that are stacked over several APs, one small system at a time.

NumPy's batched routines would spend most of their time gathering and copying. Here a system stays in the
processor's cache, with its real and imaginary parts apart on a first axis of 2, which lets the loops use SIMD.
"""

import numpy as np

from cfemu_cpu.node.compiled import vectorised
from cfemu_shared.arrays import Complexes, Floats, Ints


@vectorised
def mmse_combiners(estimates: Complexes, rows: Ints, whitening: Complexes, wanted: Ints) -> Complexes:
    """v_k = Wᴴ·(I + H·Hᴴ)⁻¹·H·e_k = Wᴴ·H·(I + Hᴴ·H)⁻¹·e_k, where column i of H is W·ĥ_i. It solves the smaller one.

    `estimates` (samples, rows, M) holds that of UE i at AP l in `rows[i, l]`, and −1 stands for 0. `whitening` is
    the lower triangular W of each AP, shape (APs, M, M). Gives the `wanted` UEs, shape (samples, wanted, APs, M).
    """
    (ues, aps), antennas = rows.shape, estimates.shape[2]
    inputs = antennas * aps
    size = min(ues, inputs)
    # A spare row of zeros makes the number of rows even, as `_gram` needs.
    by_ue, by_input = np.zeros((2, ues + ues % 2, inputs)), np.zeros((2, inputs + inputs % 2, ues))
    factor, solution, whitened = np.zeros((2, size + 1, size + 1)), np.zeros((2, size)), np.zeros((2, inputs))
    combiners = np.zeros((len(estimates), len(wanted), aps, antennas), dtype=np.complex128)
    for sample in range(len(estimates)):
        _whiten(estimates[sample], rows, whitening, by_ue)
        if ues > inputs:
            _transpose(by_ue, by_input)
        _gram(by_input if ues > inputs else by_ue, factor)
        _factorise(factor, size)
        for place, ue in enumerate(wanted):
            if ues > inputs:
                for n in range(inputs):
                    whitened[0, n], whitened[1, n] = by_ue[0, ue, n], by_ue[1, ue, n]
                _solve(factor, whitened)
            else:
                for i in range(ues):
                    solution[0, i], solution[1, i] = i == ue, 0
                # The factor is that of the conjugate of I + Hᴴ·H.
                _solve(factor, solution)
                _sum_with_conjugate_weights(by_ue, solution, whitened)
            _unwhiten(whitened, whitening, combiners[sample, place])
    return combiners


@vectorised
def inner_products(combiners: Complexes, responses: Complexes, rows: Ints) -> Complexes:
    """v_kᴴ·h_i, for combiners and responses as in `mmse_combiners`. Shape (samples, combiners, UEs)."""
    samples, count, aps, antennas = combiners.shape
    products = np.zeros((samples, count, len(rows)), dtype=np.complex128)
    for sample in range(samples):
        for k in range(count):
            for ap in range(aps):
                for m in range(antennas):
                    weight = combiners[sample, k, ap, m].conjugate()
                    for i in range(len(rows)):
                        if rows[i, ap] >= 0:
                            products[sample, k, i] += weight * responses[sample, rows[i, ap], m]
    return products


@vectorised
def _whiten(estimates: Complexes, rows: Ints, whitening: Complexes, whitened: Floats) -> None:
    """Writes W·ĥ of each UE to its row of `whitened`."""
    aps, antennas, _ = whitening.shape
    whitened[:] = 0
    for ap in range(aps):
        for m in range(antennas):
            for n in range(m + 1):
                weight = whitening[ap, m, n]
                for ue in range(len(rows)):
                    if rows[ue, ap] >= 0:
                        value = weight * estimates[rows[ue, ap], n]
                        whitened[0, ue, ap * antennas + m] += value.real
                        whitened[1, ue, ap * antennas + m] += value.imag


@vectorised
def _unwhiten(whitened: Floats, whitening: Complexes, combiner: Complexes) -> None:
    """Adds Wᴴ·`whitened` to `combiner` (APs, M)."""
    aps, antennas = combiner.shape
    for ap in range(aps):
        for m in range(antennas):
            value = complex(whitened[0, ap * antennas + m], whitened[1, ap * antennas + m])
            for n in range(m + 1):
                combiner[ap, n] += whitening[ap, m, n].conjugate() * value


@vectorised
def _transpose(matrix: Floats, transposed: Floats) -> None:
    for i in range(transposed.shape[2]):
        for j in range(matrix.shape[2]):
            transposed[0, j, i], transposed[1, j, i] = matrix[0, i, j], matrix[1, i, j]


@vectorised
def _gram(matrix: Floats, gram: Floats) -> None:
    """Writes the lower half of X·Xᴴ to `gram`. Most time goes here, and blocks of 2×2 halve the reading."""
    for i in range(0, matrix.shape[1], 2):
        for j in range(0, i + 1, 2):
            upper_left = upper_right = lower_left = lower_right = 0j
            for n in range(matrix.shape[2]):
                upper, lower = _entry(matrix, i, n), _entry(matrix, i + 1, n)
                left, right = _entry(matrix, j, n).conjugate(), _entry(matrix, j + 1, n).conjugate()
                upper_left += upper * left
                upper_right += upper * right
                lower_left += lower * left
                lower_right += lower * right
            gram[0, i, j], gram[1, i, j] = upper_left.real, upper_left.imag
            gram[0, i, j + 1], gram[1, i, j + 1] = upper_right.real, upper_right.imag
            gram[0, i + 1, j], gram[1, i + 1, j] = lower_left.real, lower_left.imag
            gram[0, i + 1, j + 1], gram[1, i + 1, j + 1] = lower_right.real, lower_right.imag


@vectorised
def _entry(matrix: Floats, i: int, j: int) -> complex:
    return complex(matrix[0, i, j], matrix[1, i, j])


@vectorised
def _factorise(matrix: Floats, size: int) -> None:
    """Replaces the lower half of G with the Cholesky factor F, for which F·Fᴴ = I + G."""
    for j in range(size):
        scale = 1.0
        for i in range(j, size):
            real, imaginary = matrix[0, i, j], matrix[1, i, j]
            for n in range(j):
                real -= matrix[0, i, n] * matrix[0, j, n] + matrix[1, i, n] * matrix[1, j, n]
                imaginary -= matrix[1, i, n] * matrix[0, j, n] - matrix[0, i, n] * matrix[1, j, n]
            if i == j:
                # Only rounding can take it below 0.
                matrix[0, j, j] = np.sqrt(1 + max(real, 0.0))
                scale = 1 / matrix[0, j, j]
            else:
                matrix[0, i, j], matrix[1, i, j] = real * scale, imaginary * scale


@vectorised
def _solve(factor: Floats, vector: Floats) -> None:
    """Replaces `vector` with (F·Fᴴ)⁻¹ times it."""
    size = vector.shape[1]
    for i in range(size):
        real, imaginary = vector[0, i], vector[1, i]
        for j in range(i):
            real -= factor[0, i, j] * vector[0, j] - factor[1, i, j] * vector[1, j]
            imaginary -= factor[0, i, j] * vector[1, j] + factor[1, i, j] * vector[0, j]
        vector[0, i], vector[1, i] = real / factor[0, i, i], imaginary / factor[0, i, i]
    for i in range(size - 1, -1, -1):
        real, imaginary = vector[0, i] / factor[0, i, i], vector[1, i] / factor[0, i, i]
        vector[0, i], vector[1, i] = real, imaginary
        for j in range(i):
            vector[0, j] -= factor[0, i, j] * real + factor[1, i, j] * imaginary
            vector[1, j] -= factor[0, i, j] * imaginary - factor[1, i, j] * real


@vectorised
def _sum_with_conjugate_weights(matrix: Floats, weights: Floats, total: Floats) -> None:
    """Writes Σ_i conj(w_i)·(row i of `matrix`) to `total`."""
    total[:] = 0
    for i in range(weights.shape[1]):
        real, imaginary = weights[0, i], weights[1, i]
        for n in range(matrix.shape[2]):
            total[0, n] += real * matrix[0, i, n] + imaginary * matrix[1, i, n]
            total[1, n] += real * matrix[1, i, n] - imaginary * matrix[0, i, n]
