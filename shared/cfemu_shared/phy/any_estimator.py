"""Estimation with any estimator in the place of MMSE: least squares, the Wiener factor, or a user's function."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cfemu_shared.arrays import Complexes, Ints, groups
from cfemu_shared.chain.estimators import MMSE, Estimation, excess_error
from cfemu_shared.phy.estimator import Estimator, TapModel
from cfemu_shared.pieces import pieces

# The error of an estimator that may not be linear is measured on so many draws, and two more for each antenna.
_ERROR_DRAWS = 128


def estimator_of(model: TapModel, estimation: Estimation, bits_per_tap: int = 0) -> Estimator:
    return Estimator(model, bits_per_tap) if estimation is MMSE else AnyEstimator(model, estimation, bits_per_tap)


class AnyEstimator(Estimator):
    """Gives each link's window to a function. Its error is that of MMSE on the same window, plus an excess."""

    def __init__(self, model: TapModel, estimation: Estimation, bits_per_tap: int) -> None:
        first = model.first_pilots
        self._window = np.minimum(model.pilots.taps[first], model.length) * (model.pilots.energy[first] > 0)
        super().__init__(model, bits_per_tap, most_taps=self._window)
        self._function, self._channels = estimation.function, model.channels[first]
        for link, channel, disturbance in self._windows(np.arange(len(first)), _ERROR_DRAWS):
            white = _white_taps(*channel.shape[1:3], estimation.is_linear)
            self.explained[link] -= excess_error(estimation, channel, disturbance, white)

    def impulse_responses(self, taps: Complexes, rows: Ints) -> Complexes:
        responses = np.zeros((len(rows), self._lands_on.shape[1], *taps.shape[1:]), dtype=np.complex128)
        for place, channel, disturbance in self._windows(rows, taps.shape[-1]):
            link, window = rows[place], channel.shape[1]
            received = np.moveaxis(taps[self._lands_on[link, :window]], -1, 0) / np.sqrt(self._energy[link, None, None])
            responses[place, :window] = np.moveaxis(self._function(received, channel, disturbance), 0, -1)
        return responses

    def _windows(self, rows: Ints, draws: int) -> Iterator[tuple[Ints, Complexes, Complexes]]:
        """Places in `rows` whose windows are equally long, with the covariances R(g) and D(g) = Q/e − R(g) in those."""
        for alike in groups(self._window[rows]):
            window, antennas = int(self._window[rows[alike[0]]]), self._received.shape[-1]
            for piece in pieces(len(alike), window * antennas * (antennas + draws)) if window else ():
                link = rows[alike[piece]]
                received = self._received[self._lands_on[link, :window]] / self._energy[link, None, None, None]
                yield alike[piece], self._channels[link, :window], received - self._channels[link, :window]


@lru_cache(maxsize=16)
def _white_taps(window: int, antennas: int, is_linear: bool) -> Complexes:
    """Taps of the sample covariance I, the same on every node. Shape (draws, 1, `window`, M).

    They give the exact error of any estimator that is linear in each tap. One that is known to be needs only M.
    """
    draws = antennas if is_linear else _ERROR_DRAWS + 2 * antennas
    gaussian = np.random.default_rng(0).standard_normal((window, draws, antennas, 2)) @ [1, 1j]
    return np.asarray(np.linalg.qr(gaussian).Q.swapaxes(0, 1)[:, None] * np.sqrt(draws))
