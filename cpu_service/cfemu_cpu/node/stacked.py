"""Linear algebra on responses that are stacked over several APs, for many samples: draws or subcarriers.

The systems are too small for NumPy's batched routines, which would spend most of their time gathering and copying.
Here each number of a `Matrix` holds the `Lanes` of four samples, and their systems stay in the processor's cache.
"""

from typing import Any

import numpy as np

from cfemu_cpu.node.compiled import vectorised
from cfemu_cpu.node.lanes import LANES, Lanes, conj, lane, lanes
from cfemu_shared.arrays import Bools, Complexes, Ints

Matrix = Any


@vectorised
def mmse_combiners(
    estimates: Complexes, rows: Ints, covariance: Complexes, wanted: Ints, suppressed: int, with_gains: bool
) -> tuple[Complexes, Complexes]:
    """v_k = F⁻ᴴ·(I + H·Hᴴ)⁻¹·H·e_k = F⁻ᴴ·H·(I + Hᴴ·H)⁻¹·e_k, whichever is smaller. Column i of H is F⁻¹·ĥ_i.

    `estimates` (samples, rows, M) holds that of UE i at AP l in `rows[l, i]`, and −1 stands for 0. H has the first UEs,
    the `suppressed` ones, and `covariance` (APs, M, M) the blocks of Z = F·Fᴴ. Gives v (samples, `wanted`, APs, M), and
    vᴴ·ĥ_i (samples, `wanted`, all UEs or none), which costs little while the estimates are in the cache.
    """

    def zeros(height: int, width: int) -> Matrix:
        # Rows of an odd length spread over all of the cache.
        return np.zeros((height, width | 1), Lanes)[:, :width]

    (aps, ues), (samples, _, antennas) = rows.shape, estimates.shape
    inputs, roots = aps * antennas, np.empty(covariance.shape, Lanes)[:, :, ::1]
    for ap, m, n in np.ndindex(roots.shape):
        roots[ap, m, n] = _all(covariance[ap, m, n] - (m == n))
    for ap in range(aps):
        _factorise(roots[ap])
    # `wide` is Hᵀ or H, whichever has fewer rows.
    has_few_ues = suppressed <= inputs
    by_ue = zeros(ues, inputs) if has_few_ues else zeros(inputs, ues).T
    wide = by_ue[:suppressed] if has_few_ues else by_ue[:suppressed].T
    factor, solution = zeros(len(wide), len(wide)), zeros(len(wanted), len(wide))
    whitened, products = zeros(len(wanted), inputs) if has_few_ues else solution, zeros(len(wanted), with_gains * ues)
    is_set = np.zeros((len(wide) // 2 + 1, wide.shape[1]), np.bool_)
    for i, n in np.ndindex(suppressed, inputs):
        is_set[(i // 2, n) if has_few_ues else (n // 2, i)] |= rows[n // antennas, i] >= 0
    combiners = np.empty((samples, *whitened.shape), np.complex128)
    gains = np.empty((samples, *products.shape), np.complex128)

    for start in range(0, samples, LANES):
        _gather(estimates, start, rows, by_ue)
        _substitute(roots, by_ue, False)  # F⁻¹·ĥ
        _products(wide, wide, factor, is_set)
        _factorise(factor)
        for k, i in np.ndindex(solution.shape):
            solution[k, i] = _all(1.0 * (i == wanted[k])) if has_few_ues else wide[i, wanted[k]]
        _substitute(factor[None, :, :], solution, False)
        _substitute(factor[None, :, :], solution, True)
        if has_few_ues:
            # The system that was solved is the conjugate of I + Hᴴ·H.
            _products(wide.T, solution, whitened.T, None)
        if with_gains:
            _products(by_ue, whitened, products.T, None)
            _scatter(products, gains, start)
        _substitute(roots, whitened, True)  # From Fᴴ·v to v
        _scatter(whitened, combiners, start)
    return combiners.reshape(samples, len(wanted), aps, antennas), gains


@vectorised
def inner_products(combiners: Complexes, responses: Complexes, rows: Ints) -> Complexes:
    """v_kᴴ·h_i, for combiners and responses as in `mmse_combiners`. Shape (samples, combiners, UEs)."""
    products = np.zeros((*combiners.shape[:2], rows.shape[1]), dtype=np.complex128)
    for sample, k, ap, m in np.ndindex(combiners.shape):
        weight = combiners[sample, k, ap, m].conjugate()
        for i in range(rows.shape[1]):
            if rows[ap, i] >= 0:
                products[sample, k, i] += weight * responses[sample, rows[ap, i], m]
    return products


@vectorised
def _products(x: Matrix, y: Matrix, products: Matrix, is_set: Bools | None) -> None:
    """Writes X·Yᴴ to `products`. Most time goes here, and blocks of 2×2 halve the reading.

    For X·Xᴴ, `is_set` marks the columns in which each pair of rows is not 0. Only the lower half is then written.
    """
    for i in range(0, len(x), 2):
        for j in range(0, len(y) if is_set is None else i + 1, 2):
            k, m = min(i + 1, len(x) - 1), min(j + 1, len(y) - 1)
            a = b = c = d = _all(0.0)
            for n in range(x.shape[1]):
                if is_set is None or is_set[i // 2, n] & is_set[j // 2, n]:
                    upper, lower, left, right = x[i, n], x[k, n], conj(y[j, n]), conj(y[m, n])
                    a, b, c, d = a + upper * left, b + upper * right, c + lower * left, d + lower * right
            products[i, j], products[i, m], products[k, j], products[k, m] = a, b, c, d


@vectorised
def _factorise(matrix: Matrix) -> None:
    """Replaces the lower half of G with the Cholesky factor L of I + G, but with the inverses on its diagonal."""
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            x = matrix[i, j]
            for n in range(j):
                x -= matrix[i, n] * conj(matrix[j, n])
            matrix[i, j] = x * matrix[j, j] if i > j else lanes(_pivot(x, 0), _pivot(x, 1), _pivot(x, 2), _pivot(x, 3))


@vectorised
def _substitute(blocks: Matrix, vectors: Matrix, is_adjoint: bool) -> None:
    """Replaces each row of `vectors` with L⁻¹ or L⁻ᴴ times it. L has the diagonal `blocks`, each from `_factorise`."""
    size = blocks.shape[1]
    for block in range(len(blocks)):
        for step in range(size):
            first, i = block * size, size - 1 - step if is_adjoint else step
            for k in range(len(vectors)):
                x = vectors[k, first + i]
                for j in range(i + 1, size) if is_adjoint else range(i):
                    x -= (conj(blocks[block, j, i]) if is_adjoint else blocks[block, i, j]) * vectors[k, first + j]
                vectors[k, first + i] = x * blocks[block, i, i]


@vectorised
def _gather(estimates: Complexes, start: int, rows: Ints, by_ue: Matrix) -> None:
    """Writes each UE's samples from `start` on to its row. The last sample fills the lanes that are left over."""
    last, antennas = len(estimates) - 1, estimates.shape[2]
    a, b = estimates[start], estimates[min(start + 1, last)]
    c, d = estimates[min(start + 2, last)], estimates[min(start + 3, last)]
    for ap, m in np.ndindex(len(rows), antennas):
        for i, row in enumerate(rows[ap]):
            if row >= 0:
                by_ue[i, ap * antennas + m] = lanes(a[row, m], b[row, m], c[row, m], d[row, m])


@vectorised
def _scatter(matrix: Matrix, samples: Complexes, start: int) -> None:
    for i, j in np.ndindex(matrix.shape):
        for sample in range(min(LANES, len(samples) - start)):
            samples[start + sample, i, j] = lane(matrix[i, j], sample)


@vectorised
def _pivot(value: Any, sample: int) -> float:
    # Only rounding can take it below 0.
    return float(1 / np.sqrt(1 + max(lane(value, sample).real, 0.0)))


@vectorised
def _all(value: complex) -> Any:
    return lanes(value, value, value, value)
