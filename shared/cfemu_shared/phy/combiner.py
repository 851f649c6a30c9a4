"""The MMSE combiner that one AP forms from its own estimates."""

import numpy as np

from cfemu_shared.arrays import Complexes, Floats


def noise_floor(errors: Complexes, noise: Floats | float = 1) -> Complexes:
    """Z = σ²·I + Σ_i C_i: the covariance of noise plus estimation errors. From (UEs, ..., M, M) to (..., M, M)."""
    return np.asarray(noise * np.eye(errors.shape[-1]) + errors.sum(axis=0))


def local_combiners(estimates: Complexes, floor: Complexes, served: int) -> Complexes:
    """v_k = (Z + Σ_i ĥ_i·ĥ_iᴴ)⁻¹·ĥ_k for the first `served` UEs. From shape (..., UEs, M) to (..., served, M).

    With fewer UEs than antennas, the same v is a column of Z⁻¹·Ĥ·(I + Ĥᴴ·Z⁻¹·Ĥ)⁻¹, which is the smaller system.
    """
    ues, antennas = estimates.shape[-2:]
    columns = estimates.swapaxes(-1, -2)
    if antennas <= ues:
        combiners = np.linalg.solve(floor + columns @ estimates.conj(), columns[..., :served])
    else:
        matched = np.linalg.inv(floor) @ columns
        combiners = matched @ np.linalg.inv(np.eye(ues) + estimates.conj() @ matched)[..., :served]
    return np.asarray(combiners.swapaxes(-1, -2))
