"""The subcarriers on which a rate is taken, to stand for the whole band."""

import numpy as np

from cfemu_shared.arrays import Ints
from cfemu_shared.protocol.session import Waveform

_MOST = 64
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def sampled_subcarriers(waveform: Waveform, wanted: int = _MOST) -> Ints:
    """All subcarriers, or one from each of about `wanted` equal parts. N/2 can be a null, so it stands for none."""
    size = waveform.subcarriers
    if waveform.pilot == "comb" and wanted > 1:
        # This may exceed `wanted`: a UE's rate is highest on its own comb, so each comb needs enough samples.
        return _on_every_comb(waveform) if size > _MOST else np.arange(size)
    return _middles(size, min(size, wanted))


def _middles(size: int, count: int) -> Ints:
    return (2 * np.arange(count) + 1) * size // (2 * count)


def _on_every_comb(waveform: Waveform) -> Ints:
    """Subcarriers from each comb in turn: a channel that outlasts its window is estimated well on its comb alone."""
    size, combs = waveform.subcarriers, waveform.combs
    visited = _middles(combs, min(combs, _MOST))
    turns = min(-(-_MOST // len(visited)), waveform.comb_size)
    # Neighbouring parts get distant combs, or wide combs would bunch the subcarriers.
    order = np.argsort(np.arange(1, len(visited) + 1) * _GOLDEN_RATIO % 1)
    comb = np.tile(visited[order], turns)
    nearest = _middles(size, len(comb)) // combs * combs + comb
    is_unfit = (nearest >= size) | ((2 * nearest == size) & (len(comb) < size))
    return np.sort(np.where(is_unfit, nearest - combs, nearest))
