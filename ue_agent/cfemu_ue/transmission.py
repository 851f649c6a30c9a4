"""What some UEs send, modulated a few UEs at a time, so that a host never holds a large round twice."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cfemu_shared.arrays import Complexes, Ints
from cfemu_shared.pieces import pieces
from cfemu_shared.protocol.iq import Pilots, frame_bytes, frame_head, frame_rows


@dataclass(frozen=True)
class Transmission:
    """Row i is the `length` time-domain samples that `ue[i]` sends in `slot[i]`.

    `modulate` computes the samples of any rows, with shape (rows, length). A row is the sum of up to `terms` signals.
    """

    slot: Ints
    ue: Ints
    length: int
    modulate: Callable[[slice], Complexes]
    terms: int = 1

    def whole(self) -> Pilots:
        """All rows at once, for an AP in the same process."""
        samples = np.empty((len(self.ue), self.length), dtype=np.complex64)
        for rows in self._pieces():
            samples[rows] = self.modulate(rows)
        return Pilots(self.slot, self.ue, samples)

    def frame(self) -> Iterator[bytes]:
        """The IQ frame, piece by piece."""
        yield frame_head(self.slot, self.ue, self.length)
        for rows in self._pieces():
            yield frame_rows(self.modulate(rows))

    @property
    def frame_bytes(self) -> int:
        return frame_bytes(len(self.ue), self.length)

    @property
    def is_one_piece(self) -> bool:
        return len(list(self._pieces())) <= 1

    def _pieces(self) -> Iterator[slice]:
        return pieces(len(self.ue), self.length * self.terms)
