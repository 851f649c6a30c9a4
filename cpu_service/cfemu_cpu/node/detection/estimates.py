"""The CPU's channel estimates, from the taps or the pilots that the reports carry."""

from dataclasses import dataclass

import numpy as np

from cfemu_cpu.node.detection.base import Knowledge
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, ragged_range
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import TapModel
from cfemu_shared.phy.receiver import delays_of
from cfemu_shared.phy.windows import in_batches, read_taps
from cfemu_shared.protocol.table import LinkTable


@dataclass(frozen=True)
class Estimates:
    """Estimated impulse responses. That of UE i at the l-th AP is in `row[i, l]` of `taps`, whose row −1 is 0."""

    taps: Complexes  # (taps, rows, M)
    row: Ints  # (K, APs)
    errors: Complexes  # (APs, K, M, M): C, which is R where there is no estimate

    def forget(self, antennas: Bools) -> None:
        """Sets the estimates at the marked `antennas` (APs, M) to 0."""
        for ap, antenna in np.argwhere(antennas):
            self.taps[:, self.row[:, ap], antenna] = 0

    def frequency_responses(self, subcarriers: Ints, size: int) -> Complexes:
        """Ĥ(ν) of every row, for an FFT of this `size`. Shape (subcarriers, rows, M)."""
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(len(self.taps))) / size)
        return np.tensordot(fourier, self.taps, axes=1)


def separated_taps(pilots: Complexes, known: Knowledge) -> Complexes:
    """What the APs would have reported. From their subcarriers (observations, N_sym, M, N) to (read taps, M)."""
    observation, delay = read_taps(known.windows, known.waveform)
    return np.asarray(delays_of(pilots.mean(axis=1), known.waveform)[observation, :, delay])


def estimate(taps: Complexes, known: Knowledge, bits_per_tap: int = 0, distortion: Floats | None = None) -> Estimates:
    """The estimates from the `taps` (read taps, M) of all APs, at the planned powers of the data.

    `bits_per_tap` are those of their quantiser, or 0. `TapModel` explains the `distortion` of quantised pilots.
    """
    windows, antennas, observations = known.windows, taps.shape[1], known.windows.observations
    length = known.statistics.length(int(windows.channel_taps.max()))
    responses = np.zeros((length, len(windows) + 1, antennas), dtype=np.complex128)
    row, errors = np.full(known.serves.shape, -1), _covariances(known, antennas)
    rows_done = taps_done = 0
    for batch in in_batches(windows, length * antennas**2):
        added = None if distortion is None else distortion[observations.searchsorted(batch.observations)]
        model = TapModel(batch, known.statistics, known.waveform, distortion=added)
        estimator = estimator_of(model, known.estimation, bits_per_tap)
        theirs = taps[taps_done : taps_done + len(model.covariance)]
        found = estimator.impulse_responses(theirs[..., None], np.arange(len(model.links)))[..., 0]
        responses[: found.shape[1], rows_done : rows_done + len(found)] = found.swapaxes(0, 1)
        ue, ap = estimator.links.ue, known.aps.searchsorted(estimator.links.ap)
        row[ue, ap] = rows_done + np.arange(len(found))
        errors[ap, ue] -= estimator.explained
        rows_done, taps_done = rows_done + len(found), taps_done + len(theirs)
    if known.powers:
        # The pilots had full power, and the combiners are for the data.
        share, (ue, ap) = known.powers.planned, np.nonzero(row >= 0)
        responses[:, row[ue, ap]] *= np.sqrt(share[ue, None])
        errors *= share[:, None, None]
    return Estimates(responses, row, errors)


def _covariances(known: Knowledge, antennas: int) -> Complexes:
    """R of every UE at every AP. Shape (APs, K, M, M)."""
    ap, ue = ragged_range(np.full(len(known.aps), known.ues))
    covariances = known.statistics.covariance(LinkTable(ap=known.aps[ap], ue=ue))
    return covariances.reshape(len(known.aps), known.ues, antennas, antennas)
