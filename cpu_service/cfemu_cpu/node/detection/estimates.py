"""The CPU's channel estimates, from the taps or the pilots that the reports carry."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cfemu_cpu.node.combiner import Formed
from cfemu_cpu.node.detection.base import Knowledge
from cfemu_shared.arrays import Bools, Complexes, Floats, Ints, ragged_range
from cfemu_shared.chain.quantisers import quantise_taps
from cfemu_shared.phy.any_estimator import estimator_of
from cfemu_shared.phy.estimator import Estimator, TapModel, on_subcarriers
from cfemu_shared.phy.receiver import delays_of
from cfemu_shared.phy.windows import in_batches, read_taps
from cfemu_shared.protocol.table import LinkTable

_KEPT_VALUES = 2**21
# A batch of draws has at most so many estimates, and so many samples.
_DRAWN_VALUES = 2**25
_DRAWN_SAMPLES = 128


class _Batch(NamedTuple):
    rows: slice
    model: TapModel
    estimator: Estimator


@dataclass(frozen=True)
class Estimates:
    """Estimated impulse responses. That of UE i at the l-th AP is in `row[i, l]` of `taps`, whose row −1 is 0."""

    taps: Complexes  # (taps, rows, M)
    row: Ints  # (K, APs)
    errors: Complexes  # (APs, K, M, M): C, which is R where there is no estimate

    def without(self, antennas: Bools) -> Self:
        """The estimates with 0 at the marked `antennas` (APs, M)."""
        taps = self.taps.copy() if antennas.any() else self.taps
        for ap, antenna in np.argwhere(antennas):
            taps[:, self.row[:, ap], antenna] = 0
        return replace(self, taps=taps)

    def at_powers(self, share: Floats) -> Self:
        """The estimates of data that have a `share` (K,) of the pilots' power."""
        (ue, ap), amplitude = np.nonzero(self.row >= 0), np.zeros(self.taps.shape[1])
        amplitude[self.row[ue, ap]] = np.sqrt(share[ue])
        return replace(self, taps=self.taps * amplitude[:, None], errors=self.errors * share[:, None, None])

    def frequency_responses(self, subcarriers: Ints, size: int) -> Complexes:
        """Ĥ(ν) of every row, for an FFT of this `size`. Shape (subcarriers, rows, M)."""
        fourier = np.exp(-2j * np.pi * np.outer(subcarriers, np.arange(len(self.taps))) / size)
        return np.tensordot(fourier, self.taps, axes=1)


def separated_taps(pilots: Complexes, known: Knowledge) -> Complexes:
    """What the APs would have reported. From their subcarriers (observations, N_sym, M, N) to (read taps, M)."""
    observation, delay = read_taps(known.windows, known.waveform)
    return np.asarray(delays_of(pilots.mean(axis=1), known.waveform)[observation, :, delay])


@dataclass(frozen=True)
class CpuEstimator:
    """Estimates from the reported `taps` (read taps, M) of all APs, at the full power of the pilots.

    `bits_per_tap` are those of their quantiser, or 0. `TapModel` explains the `distortion` of quantised pilots.
    Their quantiser `is_coarse` if that is too large a part of them to be like noise.
    """

    known: Knowledge
    taps: Complexes
    bits_per_tap: int = 0
    distortion: Floats | None = None
    is_coarse: bool = False
    # Combiners from these estimates that the uplink has left for the downlink, by `Clustering.key`.
    formed: dict[tuple[bytes, ...], Formed] = field(default_factory=dict)

    @cached_property
    def length(self) -> int:
        """The taps of an estimate."""
        return self.known.statistics.length(int(self.known.windows.channel_taps.max()))

    @cached_property
    def estimates(self) -> Estimates:
        known, antennas, taps_done = self.known, self.taps.shape[1], 0
        responses = np.zeros((self.length, len(known.windows) + 1, antennas), dtype=np.complex128)
        row, errors = np.full(known.serves.shape, -1), _covariances(known, antennas)
        for rows, model, estimator in self._batches():
            theirs = self.taps[taps_done : taps_done + len(model.covariance), :, None]
            responses[: model.length, rows] = _impulse_responses(estimator, theirs)[..., 0].swapaxes(0, 1)
            ue, ap = estimator.links.ue, known.aps.searchsorted(estimator.links.ap)
            row[ue, ap] = np.arange(rows.start, rows.stop)
            errors[ap, ue] -= estimator.explained
            taps_done += len(theirs)
        return Estimates(responses, row, errors)

    def draws_at_once(self, subcarriers: int) -> int:
        """How many draws on so many `subcarriers` fit into memory. A large estimator is built anew for each batch."""
        windows, antennas = self.known.windows, self.taps.shape[1]
        at_one_ap = int(np.bincount(windows.ap).max()) * self.length
        values = antennas * (len(windows) * subcarriers + 2 * at_one_ap)
        return max(min(_DRAWN_VALUES // values, _DRAWN_SAMPLES // subcarriers), 1)

    def drawn_responses(self, draw: Callable[[TapModel], Complexes], draws: int, subcarriers: Ints) -> Complexes:
        """Ĥ(ν) from other taps (read, M, `draws`), in the rows of `estimates`. Shape (subcarriers·draws, rows, M)."""
        responses = np.zeros((len(subcarriers), draws, *self.estimates.taps.shape[1:]), dtype=np.complex128)
        for rows, model, estimator in self._batches():
            taps = draw(model)
            if self.bits_per_tap:
                taps = quantise_taps(taps, model.power[..., None], self.bits_per_tap)
            responses[:, :, rows] = on_subcarriers(_impulse_responses(estimator, taps), subcarriers, model.subcarriers)
        return responses.reshape(-1, *responses.shape[2:])

    def _batches(self) -> Iterable[_Batch]:
        """The estimators of some APs at a time. They are kept if they are small, and else built for each use."""
        values = len(self.known.windows) * self.length * self.taps.shape[1] ** 2
        return self._kept if values <= _KEPT_VALUES else self._built()

    @cached_property
    def _kept(self) -> list[_Batch]:
        return list(self._built())

    def _built(self) -> Iterator[_Batch]:
        known, observations, first_row = self.known, self.known.windows.observations, 0
        for windows in in_batches(known.windows, self.length * self.taps.shape[1] ** 2):
            added = (
                None if self.distortion is None else self.distortion[observations.searchsorted(windows.observations)]
            )
            model = TapModel(windows, known.statistics, known.waveform, distortion=added)
            rows = slice(first_row, first_row := first_row + len(model.links))
            yield _Batch(rows, model, estimator_of(model, known.estimation, self.bits_per_tap))


def _impulse_responses(estimator: Estimator, taps: Complexes) -> Complexes:
    """From the shape (read, M, draws) to (links, taps, M, draws)."""
    return estimator.impulse_responses(taps, np.arange(len(estimator.links)))


def _covariances(known: Knowledge, antennas: int) -> Complexes:
    """R of every UE at every AP. Shape (APs, K, M, M)."""
    ap, ue = ragged_range(np.full(len(known.aps), known.ues))
    covariances = known.statistics.covariance(LinkTable(ap=known.aps[ap], ue=ue))
    return covariances.reshape(len(known.aps), known.ues, antennas, antennas)
