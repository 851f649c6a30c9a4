"""Combiners. A UE's soft symbol is vᴴ·y, over the A antennas of one AP, or of all its APs at the CPU.

`estimates` (..., X, A) is Ĥ of the X UEs that the combiner knows of, and `covariance` (..., A, A) is Z, that of all
else in y. Each function gives v (..., W, A) for the rows `wanted` (W,) of the estimates.

A new built-in combiner is a row of `COMBINERS`, with its name in `cfemu_shared.scenario.blocks`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfemu_shared.arrays import Complexes, Ints


def mr_combiner(estimates: Complexes, covariance: Complexes, wanted: Ints) -> Complexes:
    """Maximum ratio: v_k = ĥ_k."""
    return estimates[..., wanted, :]


def mmse_combiner(estimates: Complexes, covariance: Complexes, wanted: Ints) -> Complexes:
    """Minimum mean square error: v_k = (Z + Σ_i ĥ_i·ĥ_iᴴ)⁻¹·ĥ_k.

    With fewer UEs than antennas, the same v is a column of Z⁻¹·Ĥ·(I + Ĥᴴ·Z⁻¹·Ĥ)⁻¹, which is the smaller system.
    """
    ues, antennas = estimates.shape[-2:]
    columns = estimates.swapaxes(-1, -2)
    if antennas <= ues:
        combiners = np.linalg.solve(covariance + columns @ estimates.conj(), columns[..., wanted])
    else:
        matched = np.linalg.inv(covariance) @ columns
        combiners = matched @ np.linalg.inv(np.eye(ues) + estimates.conj() @ matched)[..., wanted]
    return np.asarray(combiners.swapaxes(-1, -2))


class Combining(NamedTuple):
    """A combiner, and what it is given.

    A partial one knows only of the UEs that its APs serve, and any other of all that send. Z holds the errors of
    those UEs' estimates if it `counts_errors`, and else noise alone.
    """

    function: Callable[[Complexes, Complexes, Ints], Complexes]
    is_partial: bool = False
    counts_errors: bool = True

    @property
    def heeds_powers(self) -> bool:
        """Whether v depends on the powers of the UEs' data. That of MR does only by its scale."""
        return self.function is not mr_combiner

    @property
    def is_aligned(self) -> bool:
        """Whether v_kᴴ·ĥ_k is sure to be real and positive. A user's combiner may have any phase."""
        return self.function in (mr_combiner, mmse_combiner)


COMBINERS = {
    "mr": Combining(mr_combiner, is_partial=True, counts_errors=False),
    "l-mmse": Combining(mmse_combiner),
    "lp-mmse": Combining(mmse_combiner, is_partial=True),
    "mmse": Combining(mmse_combiner),
    "p-mmse": Combining(mmse_combiner, is_partial=True),
    "p-rzf": Combining(mmse_combiner, is_partial=True, counts_errors=False),
}
