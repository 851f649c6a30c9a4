"""What detection starts from and ends with, wherever the combiners are formed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cfemu_cpu.node.combiner import equal_rows, serving_groups
from cfemu_shared import limits
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, distinct
from cfemu_shared.chain.combiners import Combining
from cfemu_shared.chain.estimators import Estimation
from cfemu_shared.chain.statistics import Statistics
from cfemu_shared.errors import InputError
from cfemu_shared.protocol.data import Windows
from cfemu_shared.protocol.links import Allocation
from cfemu_shared.protocol.power import PowerBeliefs
from cfemu_shared.protocol.session import Waveform


@dataclass(frozen=True)
class Knowledge:
    """What the CPU knows of a round. Arrays over APs have a row for each of `aps`: those that hold a link.

    It learns an AP's `links` and `windows` with that AP's packets, so it uses those of no AP from which none came.
    """

    links: Allocation
    windows: Windows
    senders: Ints  # The UEs of the plan.
    ues: int
    statistics: Statistics
    waveform: Waveform
    estimation: Estimation
    combining: Combining
    powers: PowerBeliefs | None = None  # None where all UEs send at full power.

    @cached_property
    def aps(self) -> Ints:
        return distinct(self.links.ap)

    @cached_property
    def serves(self) -> Bools:
        """Marks the links that the APs hold. Shape (K, APs)."""
        serves = np.zeros((self.ues, len(self.aps)), dtype=bool)
        serves[self.links.ue, self.aps.searchsorted(self.links.ap)] = True
        return serves

    def sends(self, present: Bools) -> Bools:
        """Marks the UEs of the plan, and those of the APs with a packet that is `present` (APs, symbols)."""
        is_planned = np.bincount(self.senders, minlength=self.ues) > 0
        return np.asarray(is_planned | self.serves[:, present.any(axis=1)].any(axis=1))

    def combinations(self, present: Bools) -> list[tuple[Ints, Ints, Bools, list[Ints]]]:
        """UEs, their APs, the sets of those (sets, APs) that are `present` (APs, symbols), and each set's symbols."""
        found, count, is_complete = [], 0, present.all()
        for ues, aps in serving_groups(self.serves):
            came = present[aps].T
            if symbols := [np.arange(len(came))] if is_complete else equal_rows(came):
                found.append((ues, aps, came[[each[0] for each in symbols]], symbols))
            if (count := count + len(symbols)) > limits.DATA_COMBINERS:
                raise InputError(
                    f"data.symbols: the missing packets leave more than {limits.DATA_COMBINERS:,} sets of APs, each of "
                    "which needs its own combiners: use fewer symbols or UEs"
                )
        return found


class Detection(NamedTuple):
    """The `soft` symbols, which the CPU takes for `gain`·s plus noise. Both are 0 where no packet came."""

    soft: Complexes  # (K, symbols, N)
    gain: Floats  # (K, symbols, N)
    ap_set: Ints  # (K, symbols): equal where the same APs were combined for a UE, and −1 where none was.

    @classmethod
    def nothing(cls, ues: int, symbols: int, subcarriers: int) -> Self:
        shape = (ues, symbols, subcarriers)
        return cls(np.zeros(shape, dtype=np.complex128), np.zeros(shape), np.full((ues, symbols), -1))

    def equalised(self, ues: Ints) -> Complexes:
        """The soft symbols of these UEs over their gains, on which the decisions are made."""
        gain = self.gain[ues]
        return np.asarray(self.soft[ues] * np.divide(1, gain, out=np.zeros_like(gain), where=gain > 1e-300))


def mean_where(noise: Floats, present: Bools) -> Floats:
    """The mean noise over the symbols that came. From shape (rows, symbols, streams) to (rows, streams)."""
    return np.asarray((noise * present[..., None]).sum(axis=1) / np.maximum(present.sum(axis=1), 1)[:, None])


def require_time(operations: float) -> None:
    if operations > limits.DATA_OPERATIONS:
        raise InputError(
            f"data: the combiners of a round would take {operations:.1e} multiplications, and the limit is "
            f"{limits.DATA_OPERATIONS:.0e}: use fewer APs for each UE, fewer subcarriers, or a smaller network"
        )
